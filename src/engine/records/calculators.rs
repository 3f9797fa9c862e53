//! How far each calculator has come on one device.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use crate::engine::time::Micros;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AssignmentsRecord {
    pub last_message: Micros,
    pub skew: Micros,
    pub stepped_at: Micros,
    pub prune_due: Option<Micros>,
    pub prune_at: Micros,
    pub resume_at: Option<Micros>,
    pub list: Vec<AssignmentRecord>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AssignmentRecord {
    pub key: EcoString,
    pub fingerprint: u64,
    pub last_id: u64,
    pub is_active: bool,
    pub synced: Option<bool>,
    pub stale: Option<(Micros, Micros)>,
    pub admitted: Micros,
    pub held_until: Option<Micros>,
    pub quiet_at: Option<Micros>,
    pub silent_at: Option<Micros>,
    pub silent_until: Option<Micros>,
    pub floor: Micros,
    pub restart: Micros,
    pub needed: Micros,
    pub published: u16,
    pub last_closed: u64,
    pub period_ends_at: Option<Micros>,
}

impl AssignmentRecord {
    /// Moves its timers on, after a pause in which link time ran and the calculator did not.
    pub fn postpone(&mut self, pause: Micros) {
        for timer in [
            &mut self.held_until,
            &mut self.quiet_at,
            &mut self.silent_at,
            &mut self.period_ends_at,
        ] {
            *timer = timer.map(|due| due + pause);
        }
    }
}
