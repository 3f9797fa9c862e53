//! Distances on the globe.

/// The fields that hold a message's position.
pub const POSITION: [&str; 3] = [
    "position.latitude",
    "position.longitude",
    "position.altitude",
];

/// The field in which a tracker says whether it has a fix.
pub const VALIDITY: &str = "position.valid";
pub const EARTH_RADIUS_KM: f64 = 6371.0;

fn is_on_earth(latitude: f64, longitude: f64) -> bool {
    latitude.abs() <= 90.0 && longitude.abs() <= 180.0
}

/// Whether a device's coordinates can be believed. Trackers without a fix send exactly (0, 0).
pub fn is_position(latitude: f64, longitude: f64) -> bool {
    latitude.abs() <= 90.0 && longitude.abs() <= 360.0 && (latitude, longitude) != (0.0, 0.0)
}

/// The same longitude, from -180 to 180.
pub fn wrapped(longitude: f64) -> f64 {
    if longitude.abs() <= 180.0 {
        longitude
    } else {
        longitude - 360.0 * (longitude / 360.0).round()
    }
}

/// Kilometres by the haversine formula, between two (latitude, longitude) pairs; NaN for a place that does not exist.
pub fn distance(from: (f64, f64), to: (f64, f64)) -> f64 {
    if !is_on_earth(from.0, from.1) || !is_on_earth(to.0, to.1) {
        return f64::NAN;
    }
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let chord = haversine(to.0 - from.0)
        + from.0.to_radians().cos() * to.0.to_radians().cos() * haversine(to.1 - from.1);
    2.0 * EARTH_RADIUS_KM * chord.sqrt().min(1.0).asin()
}

/// Kilometres between two positions, climb included. NaN stands for a part that is unknown.
pub fn mileage(now: [f64; 3], before: [f64; 3]) -> f64 {
    if !is_position(now[0], now[1]) {
        return f64::NAN;
    }
    if !is_position(before[0], before[1]) {
        return 0.0;
    }
    let flat = distance((before[0], wrapped(before[1])), (now[0], wrapped(now[1])));
    let climb = (now[2] - before[2]) / 1000.0;
    if climb.is_nan() {
        flat
    } else {
        (flat * flat + climb * climb).sqrt()
    }
}
