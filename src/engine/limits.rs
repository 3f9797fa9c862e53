//! `[limits]`: the bounds that keep any input from exhausting the daemon.

#[derive(Clone, Debug)]
pub struct Limits {
    /// Bytes in a payload.
    pub payload: usize,
    /// Levels of arrays and objects in a payload.
    pub nesting: usize,
    pub devices: usize,
    /// Seconds of silence after which a device may be forgotten to make room for a new one.
    pub idle: f64,
    /// Bytes of text, arrays and objects that one device's remembered values may hold, and likewise its metadata.
    pub remembered: usize,
    /// Events and calls that may wait to be delivered, and likewise dead letters. The daemon enforces it.
    pub outbox: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            payload: 1 << 20,
            nesting: 64,
            devices: 2_000_000,
            idle: 7.0 * 86400.0,
            remembered: 256 << 10,
            outbox: 1_000_000,
        }
    }
}
