//! All I/O: MQTT, the store, webhooks, HTTP and systemd.
