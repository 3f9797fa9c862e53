//! Sums over a queue, at a constant cost for each part that comes or goes.
//!
//! The queue is two stacks. New parts join one running sum. When the oldest must go and no other is ready, all parts
//! are *turned*: each gets the sum from itself to the newest, so that dropping one leaves the next one's sum.

use smallvec::SmallVec;

use super::measure::{Line, Measure, Part};

/// Which sums a window's functions read.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    pub measures: Vec<Measure>,
    pub line: bool,
    pub median: bool,
}

impl Needs {
    pub fn bytes_for_each_part(&self) -> usize {
        self.measures.len() * size_of::<f64>()
            + usize::from(self.line) * size_of::<Line>()
            + usize::from(self.median) * size_of::<(f64, f64)>()
    }
}

#[derive(Clone, Debug)]
struct Stacks<T> {
    /// The oldest part's sum is the last. That one is kept here as well, which spares a cache miss.
    turned: Vec<T>,
    oldest: T,
    newer: T,
}

impl<T: Copy> Stacks<T> {
    fn new(empty: T) -> Stacks<T> {
        Stacks {
            turned: Vec::new(),
            oldest: empty,
            newer: empty,
        }
    }

    fn turn(&mut self, newest_first: impl Iterator<Item = T>, empty: T, join: impl Fn(T, T) -> T) {
        (self.oldest, self.newer) = (empty, empty);
        self.turned.clear();
        self.turned.extend(newest_first.map(|part| {
            self.oldest = join(part, self.oldest);
            self.oldest
        }));
    }

    /// The sum that the next pop will read.
    #[inline(always)]
    fn next(&self) -> Option<&T> {
        self.turned.get(self.turned.len().wrapping_sub(2))
    }

    #[inline(always)]
    fn pop(&mut self, empty: T) {
        self.turned.pop();
        self.oldest = self.turned.last().copied().unwrap_or(empty);
    }
}

#[derive(Clone, Debug)]
pub struct Sums {
    /// How many of the oldest parts have been turned.
    turned: usize,
    measures: SmallVec<[(Measure, Stacks<f64>); 1]>,
    line: Option<Box<Stacks<Line>>>,
    /// Each part's median and count, in order.
    sorted: Option<Vec<(f64, f64)>>,
}

fn place(sorted: &[(f64, f64)], wanted: (f64, f64)) -> usize {
    sorted.partition_point(|part| *part < wanted)
}

#[inline(never)]
fn insert(sorted: &mut Vec<(f64, f64)>, part: (f64, f64)) {
    sorted.insert(place(sorted, part), part);
}

#[inline(never)]
fn remove(sorted: &mut Vec<(f64, f64)>, part: (f64, f64)) {
    sorted.remove(place(sorted, part).min(sorted.len() - 1));
}

impl Sums {
    /// Over `count` parts, of which the oldest `turned` have been turned.
    pub fn of<P: Part>(
        needs: &Needs,
        count: usize,
        turned: usize,
        part: impl Fn(usize) -> P,
    ) -> Sums {
        let mut sums = Sums {
            turned: 0,
            measures: needs
                .measures
                .iter()
                .map(|measure| (*measure, Stacks::new(measure.empty())))
                .collect(),
            line: needs.line.then(|| Box::new(Stacks::new(Line::default()))),
            sorted: None,
        };
        sums.turn(turned.min(count), &part);
        (sums.turned..count).for_each(|index| sums.push(&part(index)));
        if needs.median {
            let sorted = sums
                .sorted
                .insert((0..count).map(|index| part(index).middle()).collect());
            sorted.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        }
        sums
    }

    pub fn turned(&self) -> usize {
        self.turned
    }

    /// As [`super::series::Series::prefetch`].
    #[inline(always)]
    pub fn prefetch(&self) -> u64 {
        let sum = self.measures.first().and_then(|(_, stacks)| stacks.next());
        let line = self.line.as_ref().and_then(|stacks| stacks.next());
        sum.map_or(0, |sum| sum.to_bits()) ^ line.map_or(0, |line| line.mean.to_bits())
    }

    #[inline(never)]
    fn turn<P: Part>(&mut self, count: usize, part: &impl Fn(usize) -> P) {
        self.turned = count;
        let parts = || (0..count).rev().map(part);
        for (measure, stacks) in &mut self.measures {
            stacks.turn(
                parts().map(|part| part.measure(*measure)),
                measure.empty(),
                |a, b| measure.join(a, b),
            );
        }
        if let Some(stacks) = &mut self.line {
            stacks.turn(parts().map(|part| part.line()), Line::default(), Line::join);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, part: &impl Part) {
        for (measure, stacks) in &mut self.measures {
            stacks.newer = measure.join(stacks.newer, part.measure(*measure));
        }
        if let Some(stacks) = &mut self.line {
            stacks.newer = stacks.newer.join(part.line());
        }
        if let Some(sorted) = &mut self.sorted {
            insert(sorted, part.middle());
        }
    }

    /// Drops the oldest of `count` parts.
    #[inline(always)]
    pub fn pop<P: Part>(&mut self, count: usize, part: impl Fn(usize) -> P) {
        if self.turned == 0 {
            self.turn(count, &part);
        }
        self.turned -= 1;
        self.measures
            .iter_mut()
            .for_each(|(measure, stacks)| stacks.pop(measure.empty()));
        if let Some(stacks) = &mut self.line {
            stacks.pop(Line::default());
        }
        if let Some(sorted) = &mut self.sorted {
            remove(sorted, part(0).middle());
        }
    }

    #[inline(always)]
    pub fn measure(&self, wanted: Measure) -> f64 {
        let found = self.measures.iter().find(|(measure, _)| *measure == wanted);
        found.map_or(wanted.empty(), |(_, stacks)| {
            wanted.join(stacks.oldest, stacks.newer)
        })
    }

    #[inline]
    pub fn line(&self) -> Line {
        self.line
            .as_ref()
            .map_or(Line::default(), |stacks| stacks.oldest.join(stacks.newer))
    }

    pub fn sorted(&self) -> &[(f64, f64)] {
        self.sorted.as_deref().unwrap_or_default()
    }
}
