//! The benchmark fleet and its rules. Devices drift as real ones do, so rules flip now and then.

use fastrand::Rng;
use serde_json::{Value, json};

/// What the rules read of a message. They also read the previous speed.
pub const FIELDS: [&str; 10] = [
    "position.speed",
    "din",
    "engine.ignition.status",
    "position.satellites",
    "external.powersource.voltage",
    "battery.voltage",
    "position.latitude",
    "position.longitude",
    "position.hdop",
    "position.altitude",
];

/// Ten kinds of rule, with `{0}` to `{3}` for their numbers.
pub const FLESPI: [&str; 10] = [
    "position.speed > {0}",
    "(din & {0}) != 0 && position.speed > {1}",
    "engine.ignition.status && position.speed > {0} && position.satellites < {1}",
    "abs(position.speed - previous('position.speed')) > {0}",
    "if(engine.ignition.status, external.powersource.voltage, battery.voltage * 3.3) < {0}",
    "(external.powersource.voltage - battery.voltage) * 100 / external.powersource.voltage > {0}",
    "position.latitude > {0} && position.latitude < {1} && position.longitude > {2} && position.longitude < {3}",
    "(position.hdop > {0} && (din & 1) != 0) || position.satellites == 0",
    "battery.voltage < {0} || external.powersource.voltage < {1}",
    "position.altitude * 3.28084 + position.speed * {0} > {1}",
];

fn rounded(number: f64, digits: i32) -> f64 {
    (number * 10f64.powi(digits)).round() / 10f64.powi(digits)
}

fn between(dice: &mut Rng, low: f64, high: f64, digits: i32) -> f64 {
    rounded(low + dice.f64() * (high - low), digits)
}

/// The same rules in any language, given each kind's text there. Every number is written with a point.
pub fn rules(count: usize, kinds: &[&str; 10]) -> Vec<String> {
    let mut dice = Rng::with_seed(1);
    let rule = |index: usize| {
        let (bit, satellites) = (f64::from(1 << dice.u8(..4)), f64::from(dice.u8(3..=4)));
        let (latitude, longitude) = (
            between(&mut dice, 54.0, 55.0, 3),
            between(&mut dice, 25.0, 26.0, 3),
        );
        let mut any = |low, high| between(&mut dice, low, high, 2);
        let numbers = match index % 10 {
            0 => vec![any(115.0, 150.0)],
            1 => vec![bit, any(110.0, 140.0)],
            2 => vec![any(5.0, 90.0), satellites],
            3 => vec![any(30.0, 60.0)],
            4 => vec![any(10.5, 11.3)],
            5 => vec![any(75.5, 78.0)],
            6 => vec![
                latitude,
                rounded(latitude + 0.05, 3),
                longitude,
                rounded(longitude + 0.05, 3),
            ],
            7 => vec![any(4.0, 6.0)],
            8 => vec![any(3.3, 3.42), any(10.5, 11.05)],
            _ => vec![any(0.1, 2.0), any(4900.0, 5200.0)],
        };
        let fill = |text: String, (at, number): (usize, &f64)| {
            text.replace(&format!("{{{at}}}"), &format!("{number:?}"))
        };
        numbers
            .iter()
            .enumerate()
            .fold(kinds[index % 10].to_owned(), fill)
    };
    (0..count).map(rule).collect()
}

/// Messages without end, from each device in turn, ten seconds apart: the device's number, and its payload.
pub fn messages(devices: usize) -> impl Iterator<Item = (usize, Value)> {
    let (mut dice, mut fleet) = (Rng::with_seed(2), Vec::new());
    (0..devices).cycle().map(move |device| {
        if device == fleet.len() {
            fleet.push(first_message(device, &mut dice));
        }
        advance(&mut fleet[device], &mut dice);
        (device, fleet[device].clone())
    })
}

fn first_message(device: usize, dice: &mut Rng) -> Value {
    let mut message = json!({
        "accelerations": [], "ain.1": 0, "battery.current": between(dice, 0.0, 0.2, 3),
        "battery.voltage": between(dice, 3.4, 4.2, 3), "channel.id": 1234, "device.id": 100_000 + device,
        "device.name": format!("Truck {device}"), "din": dice.u8(..16), "engine.ignition.status": dice.f64() < 0.7,
        "external.powersource.voltage": between(dice, 11.0, 14.6, 3), "gnss.status": true, "gsm.signal.level": 80,
        "ident": (350_000_000_000_000 + device).to_string(), "movement.status": true,
        "peer": format!("192.0.2.{}:40000", device % 250 + 1), "position.altitude": dice.u16(..1500),
        "position.direction": 0, "position.hdop": 1, "position.latitude": between(dice, 54.0, 55.0, 6),
        "position.longitude": between(dice, 25.0, 26.0, 6), "position.satellites": 12, "position.speed": dice.u8(..110),
        "position.valid": true, "protocol.id": 14, "server.timestamp": 0, "timestamp": 1_700_006_400,
        "vehicle.mileage": between(dice, 0.0, 4e5, 3),
    });
    for extra in [
        "can.engine.rpm",
        "can.fuel.level",
        "dout",
        "event.enum",
        "gsm.mcc",
    ] {
        if dice.f64() < 0.7 {
            message[extra] = json!(dice.u8(..));
        }
    }
    message
}

fn advance(message: &mut Value, dice: &mut Rng) {
    let is_rare = dice.f64() < 0.001;
    let whole = |key: &str| message[key].as_i64().unwrap_or_default();
    let (time, speed) = (
        whole("timestamp") + 10,
        (whole("position.speed") + dice.i64(-8..=8)).clamp(0, 112),
    );
    message["timestamp"] = json!(time);
    message["server.timestamp"] = json!(rounded(time as f64 + dice.f64(), 6));
    message["position.speed"] = json!(if is_rare { dice.i64(0..140) } else { speed });
    message["position.satellites"] = json!(if is_rare {
        dice.u8(..5)
    } else {
        dice.u8(6..=18)
    });
    message["position.hdop"] = json!(between(dice, 0.5, if is_rare { 7.0 } else { 3.0 }, 1));
    message["position.direction"] = json!(dice.u16(..360));
    message["ain.1"] = json!(between(dice, 0.0, 12.0, 3));
    message["accelerations"] = json!([0; 3].map(|_| between(dice, -2.0, 2.0, 2)));
    for (key, step, digits) in [
        ("position.latitude", 0.001, 6),
        ("position.longitude", 0.001, 6),
        ("battery.voltage", 0.002, 3),
        ("external.powersource.voltage", 0.01, 3),
    ] {
        let now = message[key].as_f64().unwrap_or_default();
        message[key] = json!(between(dice, now - step, now + step, digits));
    }
}

/// Each payload beside its device's previous one, for a fleet that sends in turn.
pub fn with_previous(payloads: &[String], devices: usize) -> impl Iterator<Item = [&str; 2]> {
    let earlier = move |index: usize| {
        index
            .checked_sub(devices)
            .map_or("{}", |earlier| payloads[earlier].as_str())
    };
    payloads
        .iter()
        .enumerate()
        .map(move |(index, payload)| [payload.as_str(), earlier(index)])
}
