//! A made-up town: streets within a ring road, a river with three bridges, and the places that the fleet visits.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Where the fleet pack has its depot.
const ORIGIN: (f64, f64) = (54.6872, 25.2797);
const METRES_PER_DEGREE: f64 = 111_195.0;
const COLUMNS: i32 = 12;
const ROWS: i32 = 8;
const BLOCK_METRES: f64 = 420.0;
/// The river runs between this row and the next.
const RIVER_ROW: i32 = 2;
const BRIDGE_COLUMNS: [i32; 3] = [-8, 0, 4];
/// A street between two junctions is drawn in so many pieces, so that it can bend.
const PIECES: i32 = 3;

/// A column and a row of the street plan, counted from the depot.
pub type Junction = (i32, i32);
/// Metres east and north of the depot.
pub type Spot = [f64; 2];

pub const DEPOT: Junction = (0, 0);
pub const FUEL_STATION: Junction = (4, -4);
pub const COLD_STORE: Junction = (-8, -4);
pub const AIRPORT: Junction = (8, -ROWS);
pub const OLD_TOWN: Junction = (-3, -2);
pub const RETAIL_PARK: Junction = (6, 5);

/// A point on a way, and the speed in km/h that is usual on the street that leads to it.
#[derive(Clone, Copy)]
pub struct Waypoint {
    pub spot: Spot,
    pub speed: f64,
    pub has_lights: bool,
}

/// Bends the square plan into something that could have grown.
pub fn spot(column: f64, row: f64) -> Spot {
    let (across, up) = (column / f64::from(COLUMNS), row / f64::from(ROWS));
    let x = column * (1.0 - 0.2 * up * up) + 0.55 * (row * 0.5).sin() + 0.22 * (column * 1.3).sin();
    let y = row * (1.0 - 0.24 * across * across)
        + 0.6 * (column * 0.37).sin()
        + 0.2 * (row * 1.7).sin();
    [(x - 0.1 * y) * BLOCK_METRES, (y + 0.06 * x) * BLOCK_METRES]
}

pub fn spot_of((column, row): Junction) -> Spot {
    spot(column.into(), row.into())
}

/// Latitude and longitude.
pub fn degrees([east, north]: Spot) -> [f64; 2] {
    let rounded = |degrees: f64| (degrees * 1e6).round() / 1e6;
    [
        rounded(ORIGIN.0 + north / METRES_PER_DEGREE),
        rounded(ORIGIN.1 + east / METRES_PER_DEGREE / ORIGIN.0.to_radians().cos()),
    ]
}

pub fn any_junction(dice: &mut fastrand::Rng) -> Junction {
    (dice.i32(1 - COLUMNS..COLUMNS), dice.i32(1 - ROWS..ROWS))
}

/// In km/h, on the street between two neighbouring junctions. Nothing where there is none.
fn usual_speed(from: Junction, to: Junction) -> Option<f64> {
    let (column, row) = from.min(to);
    let runs_north = from.0 == to.0;
    let (line, edge) = if runs_north {
        (column, COLUMNS)
    } else {
        (row, ROWS)
    };
    let is_built_over = || {
        fastrand::Rng::with_seed((1000 + column * 61 + row * 2 + i32::from(runs_north)) as u64)
            .u8(..10)
            < 3
    };
    match line {
        _ if to.0.abs() > COLUMNS || to.1.abs() > ROWS => None,
        _ if line.abs() == edge => Some(76.0),
        _ if runs_north && row == RIVER_ROW => BRIDGE_COLUMNS.contains(&column).then_some(50.0),
        _ if line % 4 == 0 => Some(52.0),
        _ if is_built_over() => None,
        _ => Some(38.0),
    }
}

/// The junctions of the quickest way, without the first. Empty if there is none.
fn quickest(from: Junction, to: Junction) -> Vec<Junction> {
    let index =
        |(column, row): Junction| ((row + ROWS) * (2 * COLUMNS + 1) + column + COLUMNS) as usize;
    let mut came_from = vec![None; index((COLUMNS, ROWS)) + 1];
    let mut reached = BinaryHeap::from([Reverse((0, from, from))]);
    while let Some(Reverse((cost, at, before))) = reached.pop() {
        if came_from[index(at)].is_some() {
            continue;
        }
        came_from[index(at)] = Some(before);
        if at == to {
            break;
        }
        for (east, north) in [(1, 0), (-1, 0), (0, 1), (0, -1)] {
            let next = (at.0 + east, at.1 + north);
            if let Some(speed) = usual_speed(at, next) {
                reached.push(Reverse((cost + (1000.0 / speed) as u32, next, at)));
            }
        }
    }
    let back = std::iter::successors(came_from[index(to)].and(Some(to)), |at| {
        came_from[index(*at)]
    });
    let mut way: Vec<Junction> = back.take_while(|at| *at != from).collect();
    way.reverse();
    way
}

/// The quickest way through some junctions in turn, without its start. It ends early at one that no street reaches.
pub fn way(stops: &[Junction]) -> (Vec<Waypoint>, Junction) {
    let (mut waypoints, mut at) = (Vec::new(), stops[0]);
    for stop in &stops[1..] {
        for next in quickest(at, *stop) {
            let speed = usual_speed(at, next).expect("the way follows streets");
            let is_main = |line: i32, edge: i32| line % 4 == 0 && line.abs() != edge;
            waypoints.extend((1..=PIECES).map(|piece| {
                let between = |from: i32, to: i32| {
                    f64::from(from * PIECES + (to - from) * piece) / f64::from(PIECES)
                };
                Waypoint {
                    spot: spot(between(at.0, next.0), between(at.1, next.1)),
                    speed,
                    has_lights: piece == PIECES
                        && is_main(next.0, COLUMNS)
                        && is_main(next.1, ROWS),
                }
            }));
            at = next;
        }
    }
    (waypoints, at)
}

/// The corners of the ring road, for one lap.
pub fn ring_road() -> [Junction; 5] {
    [
        (-COLUMNS, ROWS),
        (-COLUMNS, -ROWS),
        (COLUMNS, -ROWS),
        (COLUMNS, ROWS),
        (-COLUMNS, ROWS),
    ]
}

/// As a configuration has them.
pub fn geofences() -> String {
    let point = |spot: Spot| {
        let [latitude, longitude] = degrees(spot);
        format!("{{ lat = {latitude}, lon = {longitude} }}")
    };
    let circle = |name: &str, centre: Junction, kilometres: f64| {
        let centre = point(spot_of(centre));
        format!(
            "[[geofence]]\nname = '{name}'\ntype = 'circle'\ncenter = {centre}\nradius = {kilometres}\n"
        )
    };
    let polygon = |name: &str, (column, row): Junction, corners: &[(f64, f64)]| {
        let corner = |(east, north): &(f64, f64)| {
            point(spot(f64::from(column) + east, f64::from(row) + north))
        };
        let path = Vec::from_iter(corners.iter().map(corner)).join(", ");
        format!("[[geofence]]\nname = '{name}'\ntype = 'polygon'\npath = [{path}]\n")
    };
    [
        circle("fuel station", FUEL_STATION, 0.2),
        circle("cold store", COLD_STORE, 0.35),
        polygon(
            "old town",
            OLD_TOWN,
            &[
                (-1.6, -1.2),
                (0.2, -1.6),
                (1.6, -0.6),
                (1.4, 1.3),
                (-0.4, 1.6),
                (-1.8, 0.6),
            ],
        ),
        polygon(
            "retail park",
            RETAIL_PARK,
            &[(-1.4, -0.6), (1.4, -0.6), (1.4, 1.4), (-1.4, 1.4)],
        ),
        polygon(
            "airport",
            AIRPORT,
            &[(-2.5, 0.4), (2.5, 0.4), (3.0, -2.0), (-1.5, -2.0)],
        ),
    ]
    .concat()
}
