//! From the states of messages to spans of time: all of a selector's options, one message at a time.
//!
//! A span is announced only once it is certain, and after that it only grows. What may yet join it is kept as times.

use smallvec::SmallVec;

use crate::engine::records::checkpoint::{
    ChainRecord, PiecesRecord, RunRecord, RunsRecord, SilencesRecord,
};
use crate::engine::time::{Micros, NEVER};
use crate::lang::Value;
use crate::lang::flespi::cast::identical;

/// A duration of 0 turns its option off.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub invert: bool,
    pub merge_unknown: bool,
    pub merge_message_before: bool,
    pub merge_message_after: bool,
    pub max_messages_time_diff: Micros,
    pub min_active: Micros,
    pub max_inactive: Micros,
    pub max_active: Micros,
    pub min_duration: Micros,
    /// Whether runs join whatever their labels are.
    pub joins_any: bool,
}

pub enum State {
    /// A label unlike that of the open run restarts it.
    On(Value),
    Off,
    Unknown,
}

pub enum Move {
    /// The present span now reaches this far. If there is none, this opens one.
    Span {
        begin: Micros,
        end: Micros,
        label: Value,
    },
    Close,
}

pub type Moves = SmallVec<[Move; 2]>;

/// Part of a run, as `max_active` cuts it, with the messages on either side.
#[derive(Clone, Copy)]
struct Piece {
    before: Micros,
    first: Micros,
    last: Micros,
    after: Micros,
}

impl Piece {
    fn new(before: Option<Micros>, time: Micros) -> Piece {
        Piece {
            before: before.unwrap_or(time),
            first: time,
            last: time,
            after: time,
        }
    }

    fn begin(&self, options: &Options) -> Micros {
        if options.merge_message_before {
            self.before
        } else {
            self.first
        }
    }

    fn announce(&self, end: Micros, label: &Value, options: &Options, moves: &mut Moves) {
        let begin = self.begin(options);
        if end - begin >= options.min_duration {
            moves.push(Move::Span {
                begin,
                end,
                label: label.clone(),
            });
        }
    }
}

#[derive(Clone)]
struct Pieces {
    /// Those that have not been announced as closed.
    cut: Vec<Piece>,
    present: Piece,
}

impl Pieces {
    fn save(&self) -> PiecesRecord {
        let times = |piece: &Piece| [piece.before, piece.first, piece.last, piece.after];
        PiecesRecord {
            cut: self.cut.iter().map(times).collect(),
            present: times(&self.present),
        }
    }

    fn restore(record: PiecesRecord) -> Pieces {
        let piece = |[before, first, last, after]: [Micros; 4]| Piece {
            before,
            first,
            last,
            after,
        };
        Pieces {
            cut: record.cut.into_iter().map(piece).collect(),
            present: piece(record.present),
        }
    }

    fn push(&mut self, time: Micros, options: &Options) {
        if options.max_active > 0 && time - self.present.first > options.max_active {
            self.cut.push(Piece {
                after: time,
                ..self.present
            });
            self.present = Piece::new(Some(self.present.last), time);
        }
        self.present.last = time;
    }

    fn earliest(&self) -> &Piece {
        self.cut.first().unwrap_or(&self.present)
    }
}

#[derive(Clone)]
struct Run {
    label: Value,
    first: Micros,
    /// Until it has lasted `min_active`: what it will be if it joins nothing.
    pending: Option<Pieces>,
}

/// Runs that `max_inactive` has joined.
#[derive(Clone)]
struct Chain {
    label: Value,
    /// The end of its last run.
    last: Micros,
    /// These go on through an OFF spell, in case it is bridged.
    pieces: Pieces,
}

impl Chain {
    fn takes(&self, run: &Run, options: &Options) -> bool {
        run.first - self.last <= options.max_inactive
            && (options.joins_any || identical(&self.label, &run.label))
    }

    fn reach(&mut self, time: Micros, options: &Options, moves: &mut Moves) {
        self.last = time;
        for piece in self.pieces.cut.drain(..) {
            let end = if options.merge_message_after {
                piece.after
            } else {
                piece.last
            };
            piece.announce(end, &self.label, options, moves);
            moves.push(Move::Close);
        }
        self.pieces
            .present
            .announce(time, &self.label, options, moves);
    }
}

#[derive(Clone, Default)]
pub struct Runs {
    pub last: Option<Micros>,
    run: Option<Run>,
    chain: Option<Chain>,
}

impl Runs {
    pub fn save(&self) -> RunsRecord {
        let run = |run: &Run| RunRecord {
            label: run.label.clone(),
            first: run.first,
            pending: run.pending.as_ref().map(Pieces::save),
        };
        let chain = |chain: &Chain| ChainRecord {
            label: chain.label.clone(),
            last: chain.last,
            pieces: chain.pieces.save(),
        };
        RunsRecord {
            last: self.last,
            run: self.run.as_ref().map(run),
            chain: self.chain.as_ref().map(chain),
        }
    }

    pub fn restore(record: RunsRecord) -> Runs {
        let run = |run: RunRecord| Run {
            label: run.label,
            first: run.first,
            pending: run.pending.map(Pieces::restore),
        };
        let chain = |chain: ChainRecord| Chain {
            label: chain.label,
            last: chain.last,
            pieces: Pieces::restore(chain.pieces),
        };
        Runs {
            last: record.last,
            run: record.run.map(run),
            chain: record.chain.map(chain),
        }
    }

    pub fn is_under_way(&self) -> bool {
        self.run.is_some() || self.chain.is_some()
    }

    pub fn step(&mut self, time: Micros, state: State, options: &Options, moves: &mut Moves) {
        let longest_gap = if options.max_messages_time_diff > 0 {
            options.max_messages_time_diff
        } else {
            NEVER
        };
        let before = self
            .last
            .replace(time)
            .filter(|last| time - last <= longest_gap);
        if before.is_none() {
            self.run = None;
            self.close(moves);
        }
        let state = match state {
            State::On(_) if options.invert => State::Off,
            State::Off if options.invert => State::On(Value::Null),
            state => state,
        };
        self.continue_run(time, before, state, options, moves);
        if let Some(chain) = &mut self.chain {
            chain.pieces.push(time, options);
        }
        self.confirm_run(time, options, moves);
        if let Some(chain) = &self.chain
            && time - chain.last > options.max_inactive
            && !self
                .run
                .as_ref()
                .is_some_and(|run| chain.takes(run, options))
        {
            self.close(moves);
        }
    }

    fn continue_run(
        &mut self,
        time: Micros,
        before: Option<Micros>,
        state: State,
        options: &Options,
        moves: &mut Moves,
    ) {
        if let Some(run) = &mut self.run {
            let goes_on = match &state {
                State::On(label) => identical(label, &run.label),
                State::Off => false,
                State::Unknown => options.merge_unknown,
            };
            match (&mut run.pending, &self.chain) {
                (Some(pieces), _) if goes_on => return pieces.push(time, options),
                _ if goes_on => return,
                (None, Some(chain)) if options.merge_message_after => {
                    chain
                        .pieces
                        .present
                        .announce(time, &chain.label, options, moves);
                }
                _ => {}
            }
        }
        let pending = Some(Pieces {
            cut: Vec::new(),
            present: Piece::new(before, time),
        });
        self.run = if let State::On(label) = state {
            Some(Run {
                label,
                first: time,
                pending,
            })
        } else {
            None
        };
    }

    /// Makes a run that has lasted long enough part of a chain.
    fn confirm_run(&mut self, time: Micros, options: &Options, moves: &mut Moves) {
        let Some(run) = self
            .run
            .as_mut()
            .filter(|run| time - run.first >= options.min_active)
        else {
            return;
        };
        if let Some(pieces) = run.pending.take()
            && !self
                .chain
                .as_ref()
                .is_some_and(|chain| chain.takes(run, options))
        {
            moves.push(Move::Close);
            self.chain = Some(Chain {
                label: run.label.clone(),
                last: time,
                pieces,
            });
        }
        if let Some(chain) = &mut self.chain {
            chain.reach(time, options, moves);
        }
    }

    fn close(&mut self, moves: &mut Moves) {
        moves.extend(self.chain.take().map(|_| Move::Close));
    }

    /// The earliest message that a span may yet take in, given the end of the present one.
    pub fn earliest_needed(&self, end: Option<Micros>, options: &Options) -> Micros {
        let chained = self.chain.as_ref().map(|chain| chain.pieces.earliest());
        let chained = chained.map(|piece| end.unwrap_or(piece.begin(options)).min(piece.last));
        let pending = self
            .run
            .as_ref()
            .and_then(|run| Some(run.pending.as_ref()?.earliest().begin(options)));
        let last = self.last.filter(|_| options.merge_message_before);
        [chained, pending, last]
            .into_iter()
            .flatten()
            .min()
            .unwrap_or(NEVER)
    }
}

/// The `inactive` selector's spans.
#[derive(Clone, Default)]
pub struct Silences {
    pub last: Option<Micros>,
    was_delayed: bool,
    /// Of the span that ends at the last message.
    begin: Option<Micros>,
}

impl Silences {
    pub fn save(&self) -> SilencesRecord {
        SilencesRecord {
            last: self.last,
            was_delayed: self.was_delayed,
            begin: self.begin,
        }
    }

    pub fn restore(record: SilencesRecord) -> Silences {
        Silences {
            last: record.last,
            was_delayed: record.was_delayed,
            begin: record.begin,
        }
    }

    pub fn step(&mut self, time: Micros, is_delayed: bool, threshold: Micros, moves: &mut Moves) {
        if self.last.is_some_and(|last| time - last > threshold) || (is_delayed && self.was_delayed)
        {
            self.begin = self.begin.or(self.last);
        } else {
            moves.extend(self.begin.map(|_| Move::Close));
            self.begin = is_delayed.then_some(time);
        }
        (self.last, self.was_delayed) = (Some(time), is_delayed);
        moves.extend(self.begin.and_then(|_| self.ongoing()));
    }

    /// The span so far, should the device now stay silent.
    pub fn ongoing(&self) -> Option<Move> {
        self.last.map(|end| Move::Span {
            begin: self.begin.unwrap_or(end),
            end,
            label: Value::Null,
        })
    }
}
