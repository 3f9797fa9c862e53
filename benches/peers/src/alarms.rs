//! Listing the alarms that stand, among few devices and among many.

use serde_json::{Value, json};

use crate::fleet;
use crate::process::http;
use crate::report::Report;
use crate::rig::{Rig, Subject};
use crate::timing::{elapsed, race};

const STANDING: usize = 100;

pub fn list(report: &mut Report) {
    let rules = format!(
        "{}[[rule]]\nname = 'fast'\nwhen = 'speed > 90'\n",
        fleet::SOURCE
    );
    let [mut few, mut many] = [1000, 1_000_000].map(|devices| {
        let mut rig = Rig::start(Subject::Telerule(&rules), false);
        let speed = |device| {
            if device % (devices / STANDING) == 0 {
                100
            } else {
                50
            }
        };
        rig.fill((0..devices).map(|device| (device, json!({"speed": speed(device)}))));
        move || {
            let rig = &rig;
            let (time, answer) = elapsed(|| http(rig.http_port, "GET /api/v1/alarms", ""));
            let answer: Value = serde_json::from_str(&answer.expect("an answer")).expect("JSON");
            assert_eq!(answer["total"], STANDING);
            time
        }
    });
    let [few, many] = race([&mut few, &mut many]);
    report.cost(
        "`GET /alarms`, 100 among 1,000,000 devices",
        many,
        ("among 1,000", few),
    );
}
