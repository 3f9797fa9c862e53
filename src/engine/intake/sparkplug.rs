//! A Sparkplug source's births, kept in storage, and the requests for new ones.

use std::sync::Arc;

use ecow::EcoString;

use super::Delivery;
use crate::engine::events::{Events, Output, Publish};
use crate::engine::records::{BirthRecord, keys, read_all};
use crate::engine::rejection::{MAX_ID_BYTES, Reason, Rejection};
use crate::engine::storage::{Storage, StorageError};
use crate::lang::Value;
use crate::message::format::sparkplug::{Birth, Births, Declared, Reading, Refusal, Topic};

/// Each message with its device. Commands and `STATE` give none.
pub fn take(
    births: &mut Births,
    delivery: Delivery,
    now: f64,
    events: &mut Events,
    storage: &mut dyn Storage,
) -> Result<Vec<(Option<EcoString>, Value)>, Rejection> {
    let Delivery {
        message,
        source,
        rules,
        ..
    } = delivery;
    let Some(topic) = Topic::parse(message.topic) else {
        return Ok(Vec::new());
    };
    if topic.id().len() > MAX_ID_BYTES {
        return Err(super::identity::bad_length(topic.id().len()));
    }
    let taken = births.take(&topic, message.payload, now);
    for (id, birth) in taken
        .changed
        .iter()
        .filter_map(|id| Some((id, births.get(id)?)))
    {
        let record = postcard::to_stdvec(&record(birth)).expect("a birth has a stored form");
        storage.put(&keys::of_device(keys::BIRTH, &source.name, id), &record);
    }
    if taken.wants_rebirth && source.rebirth {
        let (topic, payload) = topic.rebirth_request(now);
        events.housekeeping(Output::Publish(Publish {
            topic,
            payload,
            ..Publish::default()
        }));
    }
    match taken.readings {
        Ok(readings) => {
            let mut messages = Vec::with_capacity(readings.len());
            for (device, fields) in readings.into_iter().map(Reading::into_message) {
                let spread = source.decoding.spread(vec![fields])?;
                messages.extend(
                    spread
                        .into_iter()
                        .map(|fields| (Some(device.clone()), fields)),
                );
            }
            Ok(messages)
        }
        Err(Refusal::Malformed(fault)) => Err(fault.into()),
        Err(Refusal::TooMany) => Err(Rejection::too_many_devices(&rules.limits)),
        Err(Refusal::NoBirth(alias)) => {
            let fix = if source.rebirth {
                "the node is asked for its births"
            } else {
                "restart the node, or set `rebirth = true` on the source"
            };
            let detail = format!(
                "no birth of `{}` has named the alias {alias}; {fix}",
                topic.id()
            );
            Err(Rejection {
                reason: Reason::NoBirth,
                detail,
            })
        }
    }
}

pub fn restore(
    births: &mut Births,
    source: &str,
    storage: &mut dyn Storage,
) -> Result<(), StorageError> {
    read_all(
        storage,
        &keys::of_source(keys::BIRTH, source),
        |id, bytes| {
            let id = str::from_utf8(id.strip_suffix(&[0xFF])?).ok()?;
            let BirthRecord {
                node,
                bd_seq,
                time,
                aliases,
                types,
            } = postcard::from_bytes(bytes).ok()?;
            let declared = Arc::new(Declared {
                names: aliases.into_iter().collect(),
                types: types.into_iter().collect(),
            });
            births.insert(
                id.into(),
                Birth {
                    node,
                    bd_seq,
                    time,
                    declared,
                },
            );
            Some(())
        },
    )
}

pub fn forget(births: &mut Births, source: &str, id: &str, storage: &mut dyn Storage) {
    if births.forget(id) {
        storage.delete(&keys::of_device(keys::BIRTH, source, id));
    }
}

fn record(birth: &Birth) -> BirthRecord {
    let Declared { names, types } = &*birth.declared;
    BirthRecord {
        node: birth.node.clone(),
        bd_seq: birth.bd_seq,
        time: birth.time,
        aliases: names
            .iter()
            .map(|(alias, name)| (*alias, name.clone()))
            .collect(),
        types: types
            .iter()
            .map(|(name, datatype)| (name.clone(), *datatype))
            .collect(),
    }
}
