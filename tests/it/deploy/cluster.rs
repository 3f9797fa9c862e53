//! Three NATS nodes, six workers and the overview, all from the files of `deploy/cluster`.

use std::collections::BTreeSet;
use std::fs;
use std::thread::sleep;
use std::time::Duration;

use rumqttc::{Event, MqttOptions, Packet, QoS};
use serde_json::{Value, json};

use super::shipped;
use crate::support::{Broker, Client, Daemon, free_port, run, wait_until};

const DEVICES: usize = 60;
const ROUNDS: usize = 60;
const PARTITIONS: usize = 6;
const BACKLOG: usize = 6000;

fn nats_cluster() -> Vec<Broker> {
    let peers = [0; 3].map(|_| format!("127.0.0.1:{}", free_port()));
    let settings = fs::read_to_string(shipped("cluster/nats.conf")).unwrap();
    let node = |index: usize| {
        let routes = (0..3).map(|peer| {
            (
                format!("ROUTE_{}", peer + 1),
                format!("nats://{}", peers[peer]),
            )
        });
        let own = [
            ("NODE_NAME", format!("node-{index}")),
            ("CLUSTER_LISTEN", peers[index].clone()),
        ];
        Broker::nats_node(
            &settings,
            own.map(|(name, value)| (name.to_owned(), value))
                .into_iter()
                .chain(routes),
        )
    };
    (0..3).map(node).collect()
}

fn instance(file: &str, number: usize, nodes: &[Broker]) -> Daemon {
    let mut daemon = configured(file, number, nodes);
    daemon.spawn();
    daemon
}

/// It tries the nodes from its own on.
fn configured(file: &str, number: usize, nodes: &[Broker]) -> Daemon {
    let mut daemon = Daemon::new(&fs::read_to_string(shipped("cluster").join(file)).unwrap());
    daemon.command.env("INSTANCE", number.to_string());
    daemon.command.envs((0..3).map(|turn| {
        (
            format!("NATS_{}", turn + 1),
            nodes[(number + turn) % 3].url(),
        )
    }));
    daemon
}

/// Each device's speed crosses the limit about every other message.
fn messages() -> Vec<(String, Value)> {
    let mut dice = fastrand::Rng::with_seed(9);
    let message = |index: usize| {
        let payload = json!({"timestamp": 1_700_000_000 + index / DEVICES, "position.speed": dice.u8(40..140)});
        (format!("fleet/van-{}/telemetry", index % DEVICES), payload)
    };
    (0..DEVICES * ROUNDS).map(message).collect()
}

/// As devices must: what the broker has not acknowledged is sent again, and before anything newer.
fn deliver(port: u16, messages: &[(String, Value)]) {
    wait_until("NATS to take a round of messages", || {
        let options = MqttOptions::new(format!("devices-{}", fastrand::u64(..)), "127.0.0.1", port);
        let (client, mut connection) = rumqttc::Client::new(options, messages.len());
        for (topic, payload) in messages {
            client
                .publish(topic, QoS::AtLeastOnce, false, payload.to_string())
                .unwrap();
        }
        let events =
            std::iter::from_fn(|| connection.recv_timeout(Duration::from_secs(5)).ok()?.ok());
        events
            .filter(|event| matches!(event, Event::Incoming(Packet::PubAck(_))))
            .nth(messages.len() - 1)
            .is_some()
    });
}

fn single_replay(messages: &[(String, Value)]) -> BTreeSet<String> {
    let folder = tempfile::tempdir().unwrap();
    let (path, worker) = (
        folder.path().join("rules.toml"),
        fs::read_to_string(shipped("cluster/worker.toml")).unwrap(),
    );
    fs::write(&path, worker.replace("part/${INSTANCE}/", "")).unwrap();
    let recording: String = messages
        .iter()
        .map(|(topic, payload)| format!("{topic} {payload}\n"))
        .collect();
    let printed = run(&["replay", path.to_str().unwrap()], &recording).stdout;
    printed
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["payload"].to_string())
        .collect()
}

#[test]
#[ignore = "needs NATS 2.10 or newer"]
fn with_a_node_and_a_worker_killed_under_load_the_results_equal_a_single_replay() {
    let mut nodes = nats_cluster();
    let (viewer, listener) = (
        Client::connect(nodes[0].port, "overview/board/#"),
        Client::connect(nodes[0].port, "telerule/rule/#"),
    );
    let mut workers: Vec<Daemon> = (0..PARTITIONS)
        .map(|number| instance("worker.toml", number, &nodes))
        .collect();
    let mut overview = instance("overview.toml", 0, &nodes);
    workers
        .iter_mut()
        .chain([&mut overview])
        .for_each(Daemon::wait_ready);

    let messages = messages();
    for (round, messages) in messages.chunks(DEVICES).enumerate() {
        let port = nodes[0].port;
        std::thread::scope(|scope| {
            scope.spawn(|| deliver(port, messages));
            match round {
                10 => nodes[1].process.kill(),
                20 => {
                    // NATS 2.10.27 itself loses what it is just sending when a connection breaks.
                    sleep(Duration::from_millis(250));
                    workers[2].process().kill();
                }
                30 => _ = workers[2].spawn(),
                40 => nodes[1].start_again(),
                _ => sleep(Duration::from_millis(250)),
            }
        });
    }
    let expected = single_replay(&messages);
    assert!(expected.len() > DEVICES * ROUNDS / 3);
    let found: BTreeSet<String> = listener
        .events("telerule/rule/", expected.len())
        .iter()
        .map(Value::to_string)
        .collect();
    assert_eq!(
        found
            .symmetric_difference(&expected)
            .take(4)
            .collect::<Vec<_>>(),
        Vec::<&String>::new()
    );

    let shares = workers
        .iter()
        .map(|worker| worker.metric("telerule_devices ") as usize)
        .collect::<Vec<_>>();
    assert!(
        shares.iter().sum::<usize>() == DEVICES && !shares.contains(&0),
        "{shares:?}"
    );
    let speeding = messages
        .iter()
        .rev()
        .take(DEVICES)
        .filter(|(_, payload)| payload["position.speed"].as_u64() > Some(90))
        .count();
    wait_until("the overview's board to show who is speeding", || {
        viewer
            .received("overview/board/fleet")
            .last()
            .is_some_and(|(_, board)| board.contains(&format!(" {speeding} ")))
    });
}

/// The worker is killed, its devices flip their alarms [`BACKLOG`] times, and it starts again.
fn assert_a_backlog_equals_a_replay(retain: bool) {
    let nodes = nats_cluster();
    let (devices, listener) = (
        Client::connect(nodes[0].port, "part/2/#"),
        Client::connect(nodes[0].port, "telerule/rule/#"),
    );
    let mut worker = instance("worker.toml", 2, &nodes);
    worker.wait_ready();

    let topic = |device: usize| format!("fleet/van-{device}/telemetry");
    let payload = |round: usize| json!({"timestamp": 1_700_000_000 + round, "position.speed": if round.is_multiple_of(2) { 100 } else { 50 }});
    // NATS keeps a subscription's order, so the last of these shows that the first round has arrived.
    (0..DEVICES).for_each(|device| devices.send(&topic(device), payload(0).to_string(), retain));
    devices.publish("part/2/end", "");
    devices.wait_for("part/2/end", 1);
    let its_topics: BTreeSet<String> = devices
        .received("part/2/fleet/")
        .iter()
        .map(|(topic, _)| topic.replace("part/2/", ""))
        .collect();
    listener.events("telerule/rule/", its_topics.len());
    worker.process().kill();

    let rounds = 0..=BACKLOG.div_ceil(its_topics.len());
    let messages: Vec<_> = rounds
        .flat_map(|round| {
            its_topics
                .iter()
                .map(move |topic| (topic.clone(), payload(round)))
        })
        .collect();
    for round in messages.chunks(its_topics.len()).skip(1) {
        round
            .iter()
            .for_each(|(topic, payload)| devices.send(topic, payload.to_string(), retain));
        devices.flush();
    }
    worker.spawn();

    let expected = single_replay(&messages);
    assert!(expected.len() > BACKLOG);
    let found: BTreeSet<String> = listener
        .events("telerule/rule/", expected.len())
        .iter()
        .map(Value::to_string)
        .collect();
    assert_eq!(found.symmetric_difference(&expected).next(), None);
}

#[test]
#[ignore = "needs NATS 2.10 or newer"]
fn a_killed_workers_backlog_gives_every_result() {
    assert_a_backlog_equals_a_replay(false);
}

#[test]
#[ignore = "needs NATS 2.10 or newer"]
fn so_does_a_backlog_of_retained_messages() {
    assert_a_backlog_equals_a_replay(true);
}

#[test]
#[ignore = "needs NATS 2.10 or newer"]
fn a_partition_that_moves_with_a_backup_gives_the_results_of_a_replay() {
    let nodes = nats_cluster();
    let listener = Client::connect(nodes[0].port, "telerule/rule/#");
    let mut workers: Vec<Daemon> = (0..PARTITIONS)
        .map(|number| instance("worker.toml", number, &nodes))
        .collect();
    workers.iter_mut().for_each(Daemon::wait_ready);
    let messages = &messages()[..DEVICES * 12];
    let [before, meanwhile, after] =
        [0, 1, 2].map(|third| &messages[third * DEVICES * 4..][..DEVICES * 4]);
    deliver(nodes[0].port, before);
    listener.events("telerule/rule/", single_replay(before).len());

    assert!(workers[2].metric("telerule_devices ") > 0.0 && workers[2].process().terminate());
    deliver(nodes[0].port, meanwhile);
    let mut moved = configured("worker.toml", 2, &nodes);
    let [from, to] =
        [&workers[2], &moved].map(|worker| worker.path("state").to_str().unwrap().to_owned());
    assert_eq!(run(&["state", "backup", &to, "--state", &from], "").code, 0);
    moved.spawn().wait_ready();
    deliver(nodes[0].port, after);

    let expected = single_replay(messages);
    let found: BTreeSet<String> = listener
        .events("telerule/rule/", expected.len())
        .iter()
        .map(Value::to_string)
        .collect();
    assert_eq!(found.symmetric_difference(&expected).next(), None);
}
