use std::fs;
use std::ops::ControlFlow;

use super::outbox::{CommitOptions, Item, OutboxEditor, Queue, Settlement};
use super::*;
use crate::engine::{Direction, MemoryStorage, Publish, Storage};

fn commit(store: &mut Store, work: Transaction) -> outbox::Tally {
    store
        .writer
        .commit(
            &work,
            CommitOptions {
                now: 1.0,
                requeue_retries: true,
                max_dead_letters: 2,
            },
        )
        .unwrap()
}

fn scanned(
    storage: &mut dyn Storage,
    range: &[Vec<u8>; 2],
    direction: Direction,
    most: usize,
) -> Vec<[Vec<u8>; 2]> {
    let mut found = Vec::new();
    let mut visit = |key: &[u8], value: &[u8]| {
        found.push([key.to_vec(), value.to_vec()]);
        if found.len() < most {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    storage
        .scan(&range[0], &range[1], direction, &mut visit)
        .unwrap();
    found
}

#[test]
fn records_agree_with_a_plain_map_through_folds_and_crashes() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        let mut store = Store::open(folder.path()).unwrap();
        store.records.policy.journal_bytes = [400_000; 2];
        store
    };
    let mut random = fastrand::Rng::with_seed(3);
    let (mut store, mut model, mut committed) =
        (open(), MemoryStorage::default(), MemoryStorage::default());
    let mut crashes_in_a_fold = 0;
    for step in 0..6000u32 {
        let range = [(); 2].map(|()| {
            (0..random.usize(..4))
                .map(|_| random.u8(..5))
                .collect::<Vec<u8>>()
        });
        let action = random.u8(..100);
        if action < 60 {
            let value = step.to_le_bytes().repeat(random.usize(..3000));
            for storage in [
                &mut store.records.space(Space::Engine) as &mut dyn Storage,
                &mut model,
            ] {
                match action {
                    0..2 => storage.delete_range(&range[0], &range[1]),
                    2..10 => storage.delete(&range[0]),
                    _ => storage.put(&range[0], &value),
                }
            }
            store
                .records
                .space(Space::Receipts)
                .put(&range[1], b"another space");
        } else if action < 70 {
            let changes = store.records.take_changes();
            commit(
                &mut store,
                Transaction {
                    changes,
                    ..Transaction::default()
                },
            );
            committed = model.clone();
        } else if action == 70 {
            crashes_in_a_fold += u32::from(store.writer.is_folding());
            drop(store);
            (store, model) = (open(), committed.clone());
        } else {
            let (direction, most) = (
                [Direction::Forward, Direction::Backward][random.usize(..2)],
                random.usize(1..60),
            );
            let found = scanned(
                &mut store.records.space(Space::Engine),
                &range,
                direction,
                most,
            );
            assert!(
                found == scanned(&mut model, &range, direction, most),
                "step {step}"
            );
        }
    }
    assert!(
        crashes_in_a_fold > 5,
        "only {crashes_in_a_fold} crashes fell in a fold"
    );
}

#[test]
fn failed_items_become_dead_letters_of_which_the_newest_can_be_retried() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    let item = |topic: &str| {
        Item::Publish(Publish {
            topic: topic.into(),
            ..Publish::default()
        })
    };
    commit(
        &mut store,
        Transaction {
            items: ["a", "b", "c", "d"].map(item).into(),
            ..Transaction::default()
        },
    );
    let fail = |id| Settlement {
        queue: Queue::Broker,
        id,
        failure: Some("refused".into()),
    };
    let tally = commit(
        &mut store,
        Transaction {
            settlements: [1, 2, 3].map(fail).into(),
            ..Transaction::default()
        },
    );
    assert_eq!((tally.removed, tally.dead_letters_dropped), (3, 1));

    assert_eq!(
        OutboxEditor::open(folder.path())
            .unwrap()
            .retry(None)
            .unwrap(),
        2
    );
    assert!(store.writer.has_retries());
    commit(&mut store, Transaction::default());
    let waiting: Vec<_> = store
        .outbox
        .entries(&Queue::Broker, 0, 9)
        .unwrap()
        .0
        .into_iter()
        .filter_map(|e| e.item)
        .collect();
    assert_eq!(waiting, ["d", "b", "c"].map(item));
    assert_eq!(store.outbox.dead_letter_count().unwrap(), 0);
}

#[test]
fn a_folder_in_use_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let _first = Store::open(folder.path()).unwrap();
    assert!(matches!(
        Store::open(folder.path()),
        Err(StoreError::Locked(_))
    ));
}

#[test]
fn a_damaged_or_newer_file_is_refused_and_left_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    store
        .records
        .space(Space::Engine)
        .put(b"key", b"a value to find");
    let changes = store.records.take_changes();
    commit(
        &mut store,
        Transaction {
            changes,
            ..Transaction::default()
        },
    );
    store.writer.close().unwrap();
    let sound = fs::read(folder.path().join(file::FILE_NAME)).unwrap();
    let patched =
        |at: usize, bytes: &[u8]| [&sound[..at], bytes, &sound[at + bytes.len()..]].concat();

    for (content, complaint) in [
        (Vec::new(), "is damaged"),
        (b"not a database".repeat(500), "is damaged"),
        (sound[..sound.len() / 2].to_vec(), "is damaged"),
        (patched(2048, &[0xff; 4096]), "is damaged"),
        (
            patched(
                memchr::memmem::find(&sound, b"a value to find").unwrap(),
                b"A",
            ),
            "fails its checksum",
        ),
        (patched(60, &3u32.to_be_bytes()), "has format 3"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(file::FILE_NAME);
        fs::write(&path, &content).unwrap();
        let error = Store::open(folder.path())
            .err()
            .expect(complaint)
            .to_string();
        assert!(error.contains(complaint), "{error}");
        assert!(
            fs::read(&path).unwrap() == content,
            "changed after: {error}"
        );
    }
}

fn event(topic: &str) -> Item {
    Item::Publish(Publish {
        topic: topic.into(),
        ..Publish::default()
    })
}

fn waiting(reader: &Reader) -> Vec<Option<Item>> {
    let (entries, _) = reader.entries(&Queue::Broker, 0, usize::MAX).unwrap();
    assert_eq!(
        reader.depths().unwrap().values().sum::<usize>(),
        entries.len()
    );
    entries.into_iter().map(|entry| entry.item).collect()
}

#[test]
fn the_outbox_agrees_with_a_plain_list_through_filing_folds_and_crashes() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    let (mut random, mut model) = (fastrand::Rng::with_seed(4), Vec::new());
    for step in 0..400 {
        let mut work = Transaction::default();
        let (entries, _) = store.outbox.entries(&Queue::Broker, 0, 3).unwrap();
        if let Some(entry) = random.choice(entries).filter(|_| random.bool()) {
            model.retain(|item| *item != entry.item);
            work.settlements.push(Settlement {
                queue: Queue::Broker,
                id: entry.id,
                failure: None,
            });
        }
        if random.bool() {
            work.items.push(event(&step.to_string()));
            model.push(work.items.last().cloned());
        }
        if random.u8(..20) == 0 {
            work.changes = store.records.take_last_changes();
        }
        commit(&mut store, work);
        if random.u8(..15) == 0 {
            drop(store);
            assert_eq!(
                waiting(&OutboxEditor::open(folder.path()).unwrap().reader),
                model
            );
            store = Store::open(folder.path()).unwrap();
        }
        assert_eq!(waiting(&store.outbox), model, "step {step}");
    }
}

fn close(mut store: Store) {
    let changes = store.records.take_last_changes();
    commit(
        &mut store,
        Transaction {
            changes,
            ..Transaction::default()
        },
    );
    store.writer.close().unwrap();
}

#[test]
fn deleted_records_give_their_room_back() {
    let folder = tempfile::tempdir().unwrap();
    let size = || fs::metadata(folder.path().join(FILE_NAME)).unwrap().len();
    let mut store = Store::open(folder.path()).unwrap();
    for key in 0..1000u32 {
        store
            .records
            .space(Space::Engine)
            .put(&key.to_be_bytes(), &[7; 1500]);
    }
    close(store);
    assert!((1_500_000..1_800_000).contains(&size()), "{}", size());
    let mut store = Store::open(folder.path()).unwrap();
    store
        .records
        .space(Space::Engine)
        .delete_range(b"", &900u32.to_be_bytes());
    close(store);
    assert!((150_000..200_000).contains(&size()), "{}", size());
}

type Content = (Vec<[Vec<u8>; 2]>, Vec<Item>);

/// The records that a scan of a part of them finds, and the outbox.
fn content(folder: &Path) -> Option<Content> {
    let mut store = Store::open(folder).ok()?;
    let mut records = Vec::new();
    let mut visit = |key: &[u8], value: &[u8]| {
        records.push([key.to_vec(), value.to_vec()]);
        ControlFlow::Continue(())
    };
    store
        .records
        .space(Space::Engine)
        .scan(b"d10", b"d50", Direction::Forward, &mut visit)
        .ok()?;
    let (entries, _) = store.outbox.entries(&Queue::Broker, 0, 9).ok()?;
    Some((
        records,
        entries
            .into_iter()
            .map(|entry| entry.item)
            .collect::<Option<_>>()?,
    ))
}

#[test]
fn a_flipped_bit_in_any_row_is_found_and_never_read_as_data() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    for number in 0..80 {
        let (key, value) = (format!("d{number:02}"), format!("value-{number}"));
        store
            .records
            .space(Space::Engine)
            .put(key.as_bytes(), value.as_bytes());
    }
    let failure = Some("refused".into());
    commit(
        &mut store,
        Transaction {
            items: vec![event("letter"), event("waiting")],
            ..Transaction::default()
        },
    );
    commit(
        &mut store,
        Transaction {
            settlements: vec![Settlement {
                queue: Queue::Broker,
                id: 1,
                failure,
            }],
            ..Transaction::default()
        },
    );
    close(store);
    let path = folder.path().join(FILE_NAME);
    let (sound, expected) = (fs::read(&path).unwrap(), content(folder.path()).unwrap());
    assert_eq!(
        (expected.0.len(), verify(folder.path()).unwrap().faults),
        (40, vec![])
    );

    for (text, named) in [
        ("\0d10", "d10"),
        ("\0d30", "d30"),
        ("\0d49", "d49"),
        ("value-33", "the state of `33`"),
        ("waiting", "outbox entry 2"),
        ("refused", "dead letter 1"),
    ] {
        let mut found = 0;
        for at in memchr::memmem::find_iter(&sound, text).flat_map(|at| at..at + 4) {
            for bit in [0, 2, 6] {
                let (copy, mut flipped) = (tempfile::tempdir().unwrap(), sound.clone());
                flipped[at] ^= 1 << bit;
                fs::write(copy.path().join(FILE_NAME), flipped).unwrap();
                let faults = verify(copy.path()).unwrap().faults;
                assert!(
                    text.starts_with('\0') || faults.iter().all(|fault| fault.contains(named)),
                    "{faults:?}"
                );
                found += usize::from(!faults.is_empty());
                match content(copy.path()) {
                    Some(content) => assert!(content == expected, "{text}: bit {bit} at {at}"),
                    None => assert!(!faults.is_empty(), "{text}: bit {bit} at {at}"),
                }
            }
        }
        // A page may also hold a stale copy in its free room.
        assert!(found >= 12, "{text}: only {found} flips were found");
    }
}

#[test]
fn another_thread_reads_what_is_folded_and_what_is_not() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    for key in [b"a", b"b", b"c", b"d"] {
        store.records.space(Space::Engine).put(key, b"old");
    }
    close(store);
    let mut store = Store::open(folder.path()).unwrap();
    store.records.space(Space::Engine).delete_range(b"", b"c");
    store.records.space(Space::Engine).put(b"d", b"new");
    let mut unfolded = Unfolded::default();
    store.records.copy_unfolded(b"b", b"e", &mut unfolded);
    let mut snapshot = Snapshot::with_unfolded(folder.path(), unfolded).unwrap();
    let found = scanned(
        &mut snapshot,
        &[b"b".to_vec(), b"e".to_vec()],
        Direction::Forward,
        9,
    );
    assert_eq!(found.concat().concat(), b"colddnew");
}
