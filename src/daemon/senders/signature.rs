//! Standard Webhooks signatures.

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;

use crate::engine::forward::Secret;

/// The headers of one attempt. Several keys give several signatures, so that a receiver can change its key at leisure.
pub fn headers(
    id: &str,
    time: u64,
    body: &[u8],
    keys: &[Secret<Vec<u8>>],
) -> Vec<(String, String)> {
    let sign = |key: &Secret<Vec<u8>>| {
        let mut mac = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key.expose()));
        mac.update(format!("{id}.{time}.").as_bytes());
        mac.update(body);
        format!("v1,{}", BASE64_STANDARD.encode(mac.sign()))
    };
    let mut headers = vec![
        ("webhook-id".into(), id.into()),
        ("webhook-timestamp".into(), time.to_string()),
    ];
    if !keys.is_empty() {
        headers.push((
            "webhook-signature".into(),
            keys.iter().map(sign).collect::<Vec<_>>().join(" "),
        ));
    }
    headers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_test_vector_is_reproduced() {
        let key = Secret::new(
            BASE64_STANDARD
                .decode("C2FVsBQIhrscChlQIMV+b5sSYspob7oD")
                .unwrap(),
        );
        let body = br#"{"email":"test@example.com","username":"test_user"}"#;
        let headers = headers(
            "msg_27UH4WbU6Z5A5EzD8u03UvzRbpk",
            1_649_367_553,
            body,
            &[key],
        );
        assert_eq!(
            headers[2].1,
            "v1,tZ1I4/hDygAJgO5TYxiSd6Sd0kDW6hPenDe+bTa3Kkw="
        );
    }
}
