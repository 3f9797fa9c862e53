//! The events that a calculator can send, of which `publish` chooses.

/// Each one's number is its bit in a stored [`EventSet`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Created = 0,
    Updated = 1,
    Deleted = 2,
    Activated = 3,
    Deactivated = 4,
    Last = 5,
    Active = 6,
    Synced = 7,
    Closed = 8,
}

impl Event {
    /// With their names, in the order of their numbers.
    pub const ALL: [(&str, Event); 9] = [
        ("created", Event::Created),
        ("updated", Event::Updated),
        ("deleted", Event::Deleted),
        ("activated", Event::Activated),
        ("deactivated", Event::Deactivated),
        ("last", Event::Last),
        ("active", Event::Active),
        ("synced", Event::Synced),
        ("closed", Event::Closed),
    ];
    pub(super) const RETAINED: [Event; 3] = [Event::Last, Event::Active, Event::Synced];

    /// The last level of its topic.
    pub fn name(self) -> &'static str {
        Event::ALL[self as usize].0
    }

    pub fn is_retained(self) -> bool {
        Event::RETAINED.contains(&self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventSet(pub(super) u16);

impl EventSet {
    #[inline]
    pub fn has(self, event: Event) -> bool {
        self.0 >> event as u16 & 1 == 1
    }
}

/// All that flespi sends.
impl Default for EventSet {
    fn default() -> EventSet {
        Event::ALL
            .into_iter()
            .map(|(_, event)| event)
            .filter(|event| *event != Event::Closed)
            .collect()
    }
}

impl FromIterator<Event> for EventSet {
    fn from_iter<I: IntoIterator<Item = Event>>(events: I) -> EventSet {
        EventSet(
            events
                .into_iter()
                .fold(0, |bits, event| bits | 1 << event as u16),
        )
    }
}
