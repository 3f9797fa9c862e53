//! CPU time, as the best of several rounds.

use std::hint::black_box;

use nix::time::{ClockId, clock_gettime};

pub const ROUNDS: usize = 9;

/// Nanoseconds of this thread's CPU time.
pub fn cpu<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let now = || std::time::Duration::from(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).expect("a CPU clock"));
    let (start, result) = (now(), work());
    ((now() - start).as_nanos() as f64, result)
}

pub fn best(rounds: usize, round: impl FnMut() -> f64) -> f64 {
    std::iter::repeat_with(round).take(rounds).fold(f64::MAX, f64::min)
}

/// Nanoseconds for one of `count` calls.
pub fn each<T>(count: usize, mut call: impl FnMut(usize) -> T) -> f64 {
    best(ROUNDS, || cpu(|| (0..count).for_each(|index| _ = black_box(call(black_box(index))))).0 / count as f64)
}
