//! Node-RED with the same rules in one function node, and its state in memory.

use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::process::{free_port, repository, write};
use crate::rig::{MARK_RESULT, MARK_TOPIC};

pub fn command(broker_port: u16, folder: &TempDir) -> Command {
    let function = format!(
        "if (msg.topic === '{MARK_TOPIC}') return {{ topic: '{MARK_RESULT}', payload: msg.payload }};
        const {{ devices, run, out }} = context.get('all');
        let device = devices.get(msg.topic);
        if (!device) devices.set(msg.topic, (device = {{ state: new Array(100).fill(false), speed: NaN }}));
        run(msg.payload, device.speed, out);
        device.speed = msg.payload['position.speed'];
        let events = null;
        for (let i = 0; i < 100; i++) {{
            if (out[i] === device.state[i]) continue;
            device.state[i] = out[i];
            const id = msg.topic.split('/')[1], payload = {{ rule: 'r' + i, device: id, timestamp: msg.payload.timestamp, result: out[i] }};
            (events ??= []).push({{ topic: 'telerule/rule/r' + i + '/' + id, payload, retain: true }});
        }}
        return events && [events];"
    );
    // Globals are slow in a function node's sandbox, so `Math` is captured once.
    let initialize = format!(
        "const Math = globalThis.Math;
        context.set('all', {{ devices: new Map(), out: new Array(100).fill(false), run: (m, before, out) => {{\n{}}} }});",
        crate::fleet::javascript()
    );
    let flows = json!([
        {"id": "flow", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker_port, "protocolVersion": "5", "cleansession": true},
        {"id": "in", "z": "flow", "type": "mqtt in", "broker": "broker", "topic": "fleet/+/telemetry", "qos": "1", "datatype": "json", "wires": [["rules"]]},
        {"id": "rules", "z": "flow", "type": "function", "func": function, "initialize": initialize, "outputs": 1, "wires": [["out"]]},
        {"id": "out", "z": "flow", "type": "mqtt out", "broker": "broker", "qos": "1", "wires": []},
    ]);
    let settings = json!({
        "uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": false, "flowFile": write(folder, "flows.json", flows.to_string()),
        "credentialSecret": false, "runtimeSyncDelivery": true, "telemetry": {"enabled": false, "updateNotification": false},
        "externalModules": {"autoInstall": false, "palette": {"allowInstall": false}}, "logging": {"console": {"level": "error"}},
    });
    let settings = write(
        folder,
        "settings.js",
        format!("module.exports = {settings};"),
    );
    let program = repository().join("benches/peers/node_modules/node-red/red.js");
    let mut command = Command::new("node");
    command
        .arg(program)
        .arg("--userDir")
        .arg(folder.path())
        .arg("--settings")
        .arg(settings);
    command
}
