//! A calculator's `counters`.

use ecow::EcoString;

use super::counter_keys::{
    AGGREGATES, ENDS, EXTREMUM_KEYS, FIELD_KEYS, KEYS, PARAMETER_METHODS, SHAPES, SIGNS, TYPES,
    expression_methods, message_shapes,
};
use super::selector::typed;
use super::{Builder, Over, PERIODS, duration, flag, used};
use crate::config::{Entry, Table};
use crate::engine::calculator::{
    Collection, Counter, Embed, Field, Formula, Kind, Method, Operand, Shape, Window,
};
use crate::lang::{Goal, Input, time};

const TIMES: [&str; 3] = ["begin", "end", "duration"];

/// The counter that is being read.
struct Site {
    table: Table,
    label: String,
    over: Over,
    is_validated: bool,
    /// The group of those of its expressions that cannot run with the other counters'.
    group: Option<usize>,
}

impl Builder<'_> {
    /// Call before any other expression over messages is read.
    pub(super) fn counters(&mut self, entries: &[Entry]) {
        self.calculator.over_message.new_group(Goal::Values);
        let mut names: Vec<EcoString> = Vec::new();
        for (kind, table) in entries.iter().filter_map(|entry| typed(entry, KEYS, TYPES)) {
            let Some(entry) = table.require("name", "\"distance\"").cloned() else {
                continue;
            };
            let Some(name) = entry.text().map(EcoString::from) else {
                continue;
            };
            if TIMES.contains(&&*name) || ["id", "timestamp"].contains(&&*name) {
                entry.refuse(
                    format!("every interval has a field `{name}` already"),
                    "give the counter another name",
                );
            } else if names.contains(&name) {
                entry.refuse(
                    format!("another counter is named `{name}`"),
                    "each needs a name of its own",
                );
            }
            let mut site = Site {
                table,
                label: format!("counter {name}"),
                over: Over::Message,
                is_validated: false,
                group: None,
            };
            let validate_message = self.validator(&site);
            site.is_validated = validate_message.is_some();
            if let Some(kind) = self.kind(&kind, &name, &names, &mut site) {
                let group = site
                    .group
                    .filter(|_| matches!(site.over, Over::Message))
                    .unwrap_or(0);
                self.calculator.counters.push(Counter {
                    name: name.clone(),
                    kind,
                    validate_message,
                    group,
                });
            }
            names.push(name);
        }
        self.calculator.counter_groups = self.calculator.over_message.group_count();
    }

    fn validator(&mut self, site: &Site) -> Option<Formula> {
        let expr = self.expr(
            used(site.table.get("validate_message")?)?,
            Over::Message,
            true,
        )?;
        let formulas = &mut self.calculator.over_message;
        let group = if formulas.reads_variables(&expr) {
            formulas.new_group(Goal::Conditions)
        } else {
            0
        };
        Some(formulas.add(group, format!("{} validate_message", site.label), expr))
    }

    /// Variables change from one counter to the next, and a validator keeps messages out of the history behind it.
    fn formula(&mut self, entry: &Entry, part: &str, site: &mut Site) -> Option<Formula> {
        let expr = self.expr(entry, site.over, !matches!(site.over, Over::Link))?;
        let formulas = self.formulas(site.over);
        let is_shared = matches!(site.over, Over::Message)
            && !formulas.reads_variables(&expr)
            && !(site.is_validated && formulas.reads_history(&expr));
        let group = if is_shared {
            0
        } else {
            *site
                .group
                .get_or_insert_with(|| formulas.new_group(Goal::Values))
        };
        Some(formulas.add(
            group,
            format!("{} {part}", site.label).trim_end().into(),
            expr,
        ))
    }

    fn expression(&mut self, site: &mut Site) -> Option<Formula> {
        let entry = site
            .table
            .require("expression", "\"position.speed\"")?
            .clone();
        self.formula(&entry, "", site)
    }

    fn kind(
        &mut self,
        kind: &str,
        name: &str,
        earlier: &[EcoString],
        site: &mut Site,
    ) -> Option<Kind> {
        let table = site.table.clone();
        let method = table.get("method").and_then(used);
        Some(match kind {
            "expression" => {
                let methods = expression_methods();
                let method =
                    method.map_or(Some(Some(Method::Summary)), |entry| entry.choice(&methods));
                let formula = self.expression(site)?;
                method?.map_or(Kind::Duration(formula), |method| {
                    Kind::Fold(Operand::Formula(formula), method)
                })
            }
            "parameter" => {
                let methods = PARAMETER_METHODS;
                let parameter = table
                    .get("parameter")
                    .and_then(used)
                    .map_or(Some(name), Entry::text)?;
                let slot = self.calculator.over_message.schema.field(parameter);
                let method =
                    method.map_or(Some(Some(Method::First)), |entry| entry.choice(&methods))?;
                method.map_or(Kind::Distinct(slot), |method| {
                    Kind::Fold(Operand::Field(slot), method)
                })
            }
            "dataset" => {
                table.require(
                    "fields",
                    "[{ name = \"speed\", value = \"position.speed\" }]",
                )?;
                Kind::Collect(Collection {
                    is_strict: !flag(&table, "allow_unknown"),
                    ..self.collection(Shape::Each, site)?
                })
            }
            "route" => Kind::Route(self.position()),
            "datetime" => datetime(&table)?,
            "message" => {
                let shapes = message_shapes();
                let shape =
                    method.map_or(Some(Some(Shape::First)), |entry| entry.choice(&shapes))?;
                let expression = table
                    .get("extremum")
                    .and_then(|extremum| extremum.peek("expression"));
                let has_extremum = shape.is_none() || expression.as_ref().and_then(used).is_some();
                let extremum = if has_extremum {
                    Some(self.extremum(site)?)
                } else {
                    None
                };
                Kind::Collect(Collection {
                    extremum,
                    ..self.collection(shape.unwrap_or(Shape::First), site)?
                })
            }
            "interval" => {
                site.over = Over::Interval;
                Kind::Interval(self.expression(site)?)
            }
            "specified" => Kind::Specified(table.require("value", "1")?.value()),
            "active" => Kind::Active,
            "geofence" => Kind::Geofence,
            "variable" => Kind::Variable(Operand::Formula(self.expression(site)?)),
            "accumulator" => self.accumulator(earlier, site)?,
            _ => {
                let link = self.link(&table, &site.label)?;
                (site.over, site.group) = (Over::Link, Some(link.group));
                let window = Window {
                    allow_start_before: flag(&table, "allow_start_before"),
                    allow_finish_after: flag(&table, "allow_finish_after"),
                    lookup_time_before: duration(&table, "lookup_time_before"),
                };
                let shape = method.map_or(Some(Shape::Each), |entry| entry.choice(&SHAPES))?;
                Kind::Embed(Embed {
                    link,
                    window,
                    collection: self.collection(shape, site)?,
                })
            }
        })
    }

    fn accumulator(&mut self, earlier: &[EcoString], site: &mut Site) -> Option<Kind> {
        let table = site.table.clone();
        site.over = Over::Interval;
        let reset_interval = table
            .get("reset_interval")
            .and_then(|entry| used(entry)?.choice(PERIODS));
        let reset = table.get("reset_expression").and_then(used);
        let reset_expression =
            reset.and_then(|entry| self.formula(entry, "reset_expression", site));
        let entry = table.require("counter", "\"distance\"")?;
        let (counter, known) = (entry.text()?, || {
            earlier.iter().map(EcoString::as_str).chain(TIMES)
        });
        if known().all(|name| name != counter) {
            return entry.unknown("earlier counter", counter, known());
        }
        self.calculator.over_interval.schema.field(counter);
        Some(Kind::Accumulator {
            counter: counter.into(),
            reset_interval,
            reset_expression,
        })
    }

    fn extremum(&mut self, site: &mut Site) -> Option<(Operand, f64)> {
        let example = "{ type = \"maximum\", expression = \"position.speed\" }";
        let table = site
            .table
            .require("extremum", example)?
            .table(EXTREMUM_KEYS)?;
        let sign = table.require("type", "\"maximum\"")?.choice(&SIGNS)?;
        let formula = self.formula(
            table.require("expression", "\"position.speed\"")?,
            "extremum",
            site,
        )?;
        Some((Operand::Formula(formula), sign))
    }

    fn collection(&mut self, shape: Shape, site: &mut Site) -> Option<Collection> {
        let entries = site.table.each("fields");
        if entries.is_empty() && matches!(shape, Shape::Aggregate | Shape::AggregateByField) {
            return site.table.entry.error(
                "there are no `fields` to aggregate",
                "add such as: fields = [\"duration\"]",
            );
        }
        let mut fields: Vec<Field> = entries
            .iter()
            .filter_map(|entry| self.field(entry, site))
            .collect();
        if let (Shape::AggregateByField, Some(key)) = (shape, fields.first_mut()) {
            key.aggregate = Method::First;
        }
        let whole = entries
            .is_empty()
            .then(|| self.formulas(site.over).schema.slot(Input::AllFields));
        Some(Collection {
            shape,
            extremum: None,
            fields,
            whole,
            is_strict: false,
            splits_arrays: matches!(site.over, Over::Message),
        })
    }

    fn field(&mut self, entry: &Entry, site: &mut Site) -> Option<Field> {
        let table = if entry.is_table() {
            entry.table(FIELD_KEYS)
        } else {
            None
        };
        let get = |key| table.as_ref().and_then(|table| used(table.get(key)?));
        let name = table
            .as_ref()
            .map_or(Some(entry), |table| table.require("name", "\"speed\""))?
            .text()?;
        let aggregate = get("aggregate")
            .and_then(|entry| entry.choice(&AGGREGATES))
            .unwrap_or_default();
        let operand = match get("expression").or(get("value")) {
            Some(expression) => Operand::Formula(self.formula(expression, name, site)?),
            None => Operand::Field(self.formulas(site.over).schema.field(name)),
        };
        Some(Field {
            name: name.into(),
            operand,
            aggregate,
        })
    }
}

fn datetime(table: &Table) -> Option<Kind> {
    let is_of_end = table.get("interval").and_then(|entry| entry.choice(&ENDS));
    let format = match table.get("format").and_then(used) {
        Some(entry) if time::strftime(0.0, entry.text()?, chrono_tz::UTC).is_err() => {
            return entry.error(
                "the format has an unknown % specifier",
                "write such as \"%Y-%m-%d %H:%M\"",
            );
        }
        entry => entry.and_then(Entry::text).unwrap_or("%c"),
    };
    Some(Kind::Datetime {
        format: format.into(),
        is_of_end: is_of_end.unwrap_or(false),
    })
}
