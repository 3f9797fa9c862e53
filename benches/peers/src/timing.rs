//! Clocks, and choosing among several rounds.

use std::hint::black_box;

use nix::time::{ClockId, clock_gettime};

const ROUNDS: usize = 15;

/// Nanoseconds of this thread's CPU time.
pub fn cpu<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let now = || {
        std::time::Duration::from(
            clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).expect("a CPU clock"),
        )
    };
    let (start, result) = (now(), work());
    ((now() - start).as_nanos() as f64, result)
}

/// Each runner's least time. They take turns, so that a spell in which a shared machine is slow falls on all of them.
pub fn race<const N: usize>(mut runners: [&mut dyn FnMut() -> f64; N]) -> [f64; N] {
    (0..ROUNDS).fold([f64::MAX; N], |best, _| {
        std::array::from_fn(|index| best[index].min(runners[index]()))
    })
}

/// The value that this share of them lie below.
pub fn percentile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[(values.len() as f64 * share) as usize]
}

/// Nanoseconds by the clock.
pub fn elapsed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let (start, result) = (std::time::Instant::now(), work());
    (start.elapsed().as_nanos() as f64, result)
}

/// Nanoseconds for one of `count` calls.
pub fn each<T>(count: usize, mut call: impl FnMut(usize) -> T) -> f64 {
    cpu(|| (0..count).for_each(|index| _ = black_box(call(black_box(index))))).0 / count as f64
}
