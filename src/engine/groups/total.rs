//! One aggregate over one group's members, at a logarithmic cost for each change.

use std::collections::BTreeMap;

use ecow::EcoString;

use super::exact_sum::ExactSum;
use crate::lang::{Aggregate, Value};

const LONGEST_LIST: usize = 1000;

/// A member's id and the index of its source, in which order `list_of` lists them.
pub type MemberKey = (EcoString, usize);

pub enum Total {
    Sum {
        sum: ExactSum,
        count: u64,
    },
    /// How many members have each value, by [`ordered`].
    Ordered(BTreeMap<i64, u32>),
    /// The list is made again only after a change within it.
    List {
        values: BTreeMap<MemberKey, Value>,
        listed: Option<(Value, Option<MemberKey>)>,
    },
}

/// Turns a double's bits into a number of the same order, and back.
fn ordered(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

impl Total {
    pub fn new(aggregate: Aggregate) -> Total {
        match aggregate {
            Aggregate::Sum | Aggregate::Avg | Aggregate::Count => Total::Sum {
                sum: ExactSum::default(),
                count: 0,
            },
            Aggregate::Min | Aggregate::Max => Total::Ordered(BTreeMap::new()),
            Aggregate::List => Total::List {
                values: BTreeMap::new(),
                listed: None,
            },
        }
    }

    /// Replaces a member's value. Null stands for none, and only a list has other values than numbers.
    pub fn replace(&mut self, member: (&EcoString, usize), old: &Value, new: &Value) {
        let numbers = [(old.as_number(), -1), (new.as_number(), 1)]
            .into_iter()
            .filter_map(|(number, sign)| Some((number?, sign)));
        match self {
            Total::Sum { sum, count } => {
                for (number, sign) in numbers {
                    sum.add(number * f64::from(sign));
                    *count = count.wrapping_add_signed(sign.into());
                }
            }
            Total::Ordered(counts) => {
                for (number, sign) in numbers {
                    let key = ordered(number.to_bits() as i64);
                    let count = counts.entry(key).or_default();
                    *count = count.wrapping_add_signed(sign);
                    if *count == 0 {
                        counts.remove(&key);
                    }
                }
            }
            Total::List { values, listed } => {
                let key = (member.0.clone(), member.1);
                listed.take_if(|(_, last)| last.as_ref().is_none_or(|last| key <= *last));
                match new {
                    Value::Null => values.remove(&key),
                    _ => values.insert(key, new.clone()),
                };
            }
        }
    }

    /// Nothing, where the aggregate needs a member and has none.
    pub fn value(&mut self, aggregate: Aggregate) -> Option<Value> {
        let number = |(key, _): (&i64, _)| Value::Number(f64::from_bits(ordered(*key) as u64));
        match (self, aggregate) {
            (Total::Sum { sum, count }, Aggregate::Avg) => {
                (*count > 0).then(|| (sum.total() / *count as f64).into())
            }
            (Total::Sum { sum, .. }, _) => Some(sum.total().into()),
            (Total::Ordered(counts), Aggregate::Min) => counts.first_key_value().map(number),
            (Total::Ordered(counts), _) => counts.last_key_value().map(number),
            (Total::List { values, listed }, _) => {
                let (list, _) = listed.get_or_insert_with(|| {
                    let list = Vec::from_iter(values.values().take(LONGEST_LIST).cloned());
                    (list.into(), values.keys().nth(LONGEST_LIST - 1).cloned())
                });
                Some(list.clone())
            }
        }
    }
}
