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
        store.records.fold_bytes = 400_000;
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
        (patched(8192, &[0xff; 4096]), "is damaged"),
        (
            patched(
                memchr::memmem::find(&sound, b"a value to find").unwrap(),
                b"A",
            ),
            "fails its checksum",
        ),
        (patched(60, &2u32.to_be_bytes()), "has format 2"),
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
