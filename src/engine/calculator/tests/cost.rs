//! The work that a message in order causes, counted in records read.

use super::START;
use crate::config::{File, Options, Purpose, load_files};
use crate::engine::{
    Direction, Effects, Engine, Incoming, MemoryStorage, Storage, StorageError, Visitor,
};

#[derive(Default)]
struct Counting {
    records: MemoryStorage,
    reads: usize,
}

impl Storage for Counting {
    fn put(&mut self, key: &[u8], value: &[u8]) {
        self.records.put(key, value);
    }

    fn delete(&mut self, key: &[u8]) {
        self.records.delete(key);
    }

    fn delete_range(&mut self, from: &[u8], to: &[u8]) {
        self.records.delete_range(from, to);
    }

    fn scan(
        &mut self,
        from: &[u8],
        to: &[u8],
        direction: Direction,
        visit: &mut Visitor,
    ) -> Result<(), StorageError> {
        self.records.scan(from, to, direction, &mut |key, record| {
            self.reads += 1;
            visit(key, record)
        })
    }
}

#[test]
fn a_message_reads_no_more_records_as_a_day_of_trips_goes_on() {
    let trips_of_the_day = "{ name = 'n', type = 'calc', calc_id = 'trips', method = 'aggregate', \
        fields = [{ name = 'duration', aggregate = 'summary' }] }";
    let day_of_the_trip = "{ name = 'n', type = 'calc', calc_id = 'day', method = 'first', fields = ['begin'], \
        allow_start_before = true, allow_finish_after = true }";
    for (day, trips) in [(trips_of_the_day, ""), ("", day_of_the_trip)] {
        let text = format!(
            "[[source]]\nname = 's'\ntopic = 'd/{{device}}'\n\
             [[calculator]]\nname = 'day'\nselectors = [{{ type = 'datetime', split = 'day' }}]\ncounters = [{day}]\n\
             [[calculator]]\nname = 'trips'\nselectors = [{{ type = 'expression', expression = 'x' }}]\n\
             counters = [{trips}]"
        );
        let config = load_files(
            vec![File {
                path: "rules.toml".into(),
                text,
            }],
            &Options::new(Purpose::Offline),
        );
        let (mut engine, mut storage) =
            (Engine::new(config.unwrap().rules, 2e9), Counting::default());
        let [early, late] = [0..600, 600..1200].map(|steps| {
            for step in steps {
                let payload = format!(r#"{{"timestamp":{},"x":{}}}"#, START + step, step / 3 % 2);
                let message = Incoming {
                    topic: "d/1",
                    payload: payload.as_bytes(),
                    ..Incoming::default()
                };
                engine.ingest(
                    &message,
                    &mut Effects {
                        outputs: &mut Vec::new(),
                        storage: &mut storage,
                    },
                );
            }
            std::mem::take(&mut storage.reads)
        });
        assert!(
            early > 0 && late <= early + early / 10,
            "{early} records were read, and then {late}"
        );
    }
}
