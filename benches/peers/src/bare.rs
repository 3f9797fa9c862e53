//! The least that a rumqttc program can do: subscribe at QoS 1, and relay the messages that are marked.

use rumqttc::NetworkOptions;
use rumqttc::v5::mqttbytes::QoS::AtLeastOnce;
use rumqttc::v5::mqttbytes::v5::Packet;
use rumqttc::v5::{AsyncClient, Event, MqttOptions};

use crate::rig::{MARK_RESULT, MARK_TOPIC};

/// Without `no_delay` its acknowledgements share segments, as telerule's do, which saves it CPU time.
pub fn run(port: u16, no_delay: bool) {
    let (mut options, mut network) = (
        MqttOptions::new("bare", "127.0.0.1", port),
        NetworkOptions::new(),
    );
    network.set_tcp_nodelay(no_delay);
    options
        .set_receive_maximum(Some(1000))
        .set_network_options(network);
    let (client, mut events) = AsyncClient::new(options, 10_000);
    client
        .try_subscribe("fleet/+/telemetry", AtLeastOnce)
        .expect("room in the queue");
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .expect("a runtime")
        .block_on(async {
            while let Ok(event) = events.poll().await {
                if let Event::Incoming(Packet::Publish(message)) = event
                    && message.topic == MARK_TOPIC
                {
                    client
                        .try_publish(MARK_RESULT, AtLeastOnce, false, message.payload)
                        .expect("room in the queue");
                }
            }
        });
}
