//! An alarm that stands, as an operator sees it.

use serde::Serialize;

use crate::engine::records::AlarmRecord;
use crate::engine::ruleset::Severity;

#[derive(Clone, Debug)]
pub struct Raised {
    pub rule: usize,
    /// The time of its rise.
    pub since: f64,
    /// If its rule has the key.
    pub severity: Option<Severity>,
    /// Its last result was marked as suppressed.
    pub is_marked: bool,
    /// Routes and webhooks have had its rise, and so are owed its end.
    pub is_forwarded: bool,
    pub summary: Option<Box<str>>,
    pub acknowledged: Option<Box<Acknowledgement>>,
}

/// Who acts on an alarm, and why.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Remark {
    pub by: Option<String>,
    pub note: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Acknowledgement {
    pub time: f64,
    pub remark: Remark,
}

impl Raised {
    pub fn restore(rule: usize, since: f64, record: AlarmRecord) -> Raised {
        let acknowledgement = |(time, by, note)| {
            Box::new(Acknowledgement {
                time,
                remark: Remark { by, note },
            })
        };
        Raised {
            rule,
            since,
            severity: record.severity.map(Severity::from_stored),
            is_marked: record.is_marked,
            is_forwarded: !record.is_withheld,
            summary: record.summary.map(String::into_boxed_str),
            acknowledged: record.acknowledged.map(acknowledgement),
        }
    }

    pub fn save(&self) -> AlarmRecord {
        let acknowledged = self.acknowledged.as_deref().cloned();
        AlarmRecord {
            severity: self.severity.map(|severity| severity as u8),
            summary: self.summary.as_deref().map(String::from),
            acknowledged: acknowledged.map(|it| (it.time, it.remark.by, it.remark.note)),
            is_marked: self.is_marked,
            is_withheld: !self.is_forwarded,
            shelved_until: None,
        }
    }
}
