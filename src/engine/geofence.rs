//! Named areas, and an index that finds those that hold a position.

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use smallvec::SmallVec;

use crate::lang::{Places, Value, geo};

/// Latitude and longitude, in degrees.
pub type Point = (f64, f64);

/// What may be added to a longitude without moving it.
const TURNS: [f64; 3] = [0.0, 360.0, -360.0];

#[derive(Clone, Debug)]
pub enum Area {
    /// All within so many kilometres of a line. A circle's line starts and ends at its centre.
    Near { line: [Point; 2], radius: f64 },
    /// An outline, and any holes in it.
    Polygon(Vec<Vec<Point>>),
}

#[derive(Clone, Debug)]
pub struct Geofence {
    /// The object that `geofence('field')` reads.
    pub fields: Value,
    pub priority: f64,
    pub areas: Vec<Area>,
}

/// An area's bounds, with the rank of its geofence and its own place there.
type Bounds = GeomWithData<Rectangle<[f64; 2]>, (usize, usize)>;

#[derive(Default)]
pub struct Geofences {
    /// Best first.
    ranked: Vec<Geofence>,
    index: RTree<Bounds>,
}

impl Geofences {
    pub fn new(mut ranked: Vec<Geofence>) -> Geofences {
        ranked.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        let areas = ranked.iter_mut().flat_map(|geofence| &mut geofence.areas);
        areas.for_each(Area::settle_longitudes);
        let mut boxes = Vec::new();
        for (rank, geofence) in ranked.iter().enumerate() {
            for (place, area) in geofence.areas.iter().enumerate() {
                boxes.extend(
                    area.bounds()
                        .map(|bounds| Bounds::new(bounds.into(), (rank, place))),
                );
            }
        }
        Geofences {
            ranked,
            index: RTree::bulk_load(boxes),
        }
    }

    /// Best first.
    pub fn all(&self) -> &[Geofence] {
        &self.ranked
    }

    /// Differs when an edit may change what holds a position. It is stored, so it must stay as it is.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
        for geofence in &self.ranked {
            hasher.update(geofence.fields.to_json().as_bytes());
            for area in &geofence.areas {
                let margin = [(area.margin(), 0.0)];
                let numbers = area
                    .points()
                    .chain(&margin)
                    .flat_map(|point| [point.0, point.1]);
                numbers.for_each(|number| hasher.update(&number.to_le_bytes()));
            }
        }
        hasher.digest()
    }
}

impl std::fmt::Debug for Geofences {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Geofences").finish_non_exhaustive()
    }
}

impl Places for Geofences {
    fn containing(&self, latitude: f64, longitude: f64, visit: &mut dyn FnMut(&Value)) {
        let longitude = geo::wrapped(longitude);
        let candidates = self
            .index
            .locate_all_at_point([latitude, longitude])
            .map(|bounds| bounds.data);
        let holding = candidates
            .filter(|(rank, place)| self.ranked[*rank].areas[*place].holds((latitude, longitude)));
        let mut ranks: SmallVec<[usize; 8]> = holding.map(|(rank, _)| rank).collect();
        ranks.sort_unstable();
        ranks.dedup();
        ranks
            .into_iter()
            .for_each(|rank| visit(&self.ranked[rank].fields));
    }
}

impl Area {
    /// Wraps longitudes, and lets a ring that crosses the antimeridian run on beyond 180, so that its edges are straight.
    fn settle_longitudes(&mut self) {
        match self {
            Area::Near { line, .. } => line
                .iter_mut()
                .for_each(|point| point.1 = geo::wrapped(point.1)),
            Area::Polygon(rings) => {
                rings.iter_mut().for_each(|ring| unwrap_ring(ring));
                let Some((outline, holes)) = rings.split_first_mut() else {
                    return;
                };
                let west = outline.iter().map(|point| point.1).fold(f64::MAX, f64::min);
                let east = outline.iter().map(|point| point.1).fold(f64::MIN, f64::max);
                for hole in holes.iter_mut().filter(|hole| !hole.is_empty()) {
                    let is_within = |turn: &f64| (west..=east).contains(&(hole[0].1 + turn));
                    let turn = TURNS.into_iter().find(is_within).unwrap_or(0.0);
                    hole.iter_mut().for_each(|point| point.1 += turn);
                }
            }
        }
    }

    fn points(&self) -> impl Iterator<Item = &Point> {
        let (line, rings): (&[Point], &[Vec<Point>]) = match self {
            Area::Near { line, .. } => (line, &[]),
            Area::Polygon(rings) => (&[], rings),
        };
        line.iter().chain(rings.iter().flatten())
    }

    fn margin(&self) -> f64 {
        if let Area::Near { radius, .. } = self {
            *radius
        } else {
            0.0
        }
    }

    /// One box, and another where it reaches across the 180th meridian.
    fn bounds(&self) -> impl Iterator<Item = AABB<[f64; 2]>> {
        let corners: Vec<[f64; 2]> = match self {
            Area::Near {
                line: [from, to], ..
            } => vec![[from.0, from.1], [to.0, from.1 + eastward(from.1, to.1)]],
            Area::Polygon(_) => self.points().map(|point| [point.0, point.1]).collect(),
        };
        let tight = AABB::from_points(&corners);
        let angle = self.margin() / geo::EARTH_RADIUS_KM + 1e-9;
        let (south, north) = (
            tight.lower()[0] - angle.to_degrees(),
            tight.upper()[0] + angle.to_degrees(),
        );
        let furthest = north.max(-south).min(90.0);
        let sideways = (angle / furthest.to_radians().cos())
            .to_degrees()
            .min(360.0);
        let (west, east) = (tight.lower()[1] - sideways, tight.upper()[1] + sideways);
        let turns = TURNS
            .into_iter()
            .filter(move |turn| west + turn <= 180.0 && east + turn >= -180.0);
        turns.map(move |turn| AABB::from_corners([south, west + turn], [north, east + turn]))
    }

    fn holds(&self, point: Point) -> bool {
        match self {
            Area::Near { line, radius } => {
                geo::distance(point, nearest_on(*line, point)) <= *radius
            }
            Area::Polygon(rings) => TURNS
                .iter()
                .any(|turn| is_inside(rings, (point.0, point.1 + turn))),
        }
    }
}

/// An edge takes the short way if its ends lie within 30 degrees of the antimeridian, on opposite sides and not both on
/// it, or if one was written beyond 180.
fn unwrap_ring(ring: &mut [Point]) {
    let turn_of_edge = |from: f64, to: f64| {
        let (near, far) = (from.abs().min(to.abs()), from.abs().max(to.abs()));
        let is_short = far > 180.0 || (150.0..180.0).contains(&near);
        let step = geo::wrapped(to) - geo::wrapped(from);
        if is_short && step.abs() > 180.0 {
            -360f64.copysign(step)
        } else {
            0.0
        }
    };
    let edges = ring.iter().zip(ring.iter().cycle().skip(1));
    let turns: Vec<f64> = edges.map(|(from, to)| turn_of_edge(from.1, to.1)).collect();
    // A ring that would go once round the earth has no inside that way, and stays as it is on a flat map.
    let closes = turns.iter().sum::<f64>() == 0.0;
    let mut turned = 0.0;
    for (point, turn) in ring.iter_mut().zip(turns) {
        point.1 = geo::wrapped(point.1) + turned;
        turned += if closes { turn } else { 0.0 };
    }
}

/// Degrees from one longitude to another, the short way round.
fn eastward(from: f64, to: f64) -> f64 {
    let degrees = to - from;
    degrees - 360.0 * (degrees / 360.0).round()
}

/// The line is taken as straight on a map whose scale is true at the point.
fn nearest_on([from, to]: [Point; 2], point: Point) -> Point {
    if from == to {
        return from;
    }
    let scale = point.0.to_radians().cos().powi(2);
    let (along, offset) = (
        (to.0 - from.0, eastward(from.1, to.1)),
        (point.0 - from.0, eastward(from.1, point.1)),
    );
    let share = (offset.0 * along.0 + offset.1 * along.1 * scale)
        / (along.0 * along.0 + along.1 * along.1 * scale);
    let share = if share.is_nan() {
        0.0
    } else {
        share.clamp(0.0, 1.0)
    };
    (
        from.0 + share * along.0,
        eastward(0.0, from.1 + share * along.1),
    )
}

/// By the even-odd rule, edges included.
fn is_inside(rings: &[Vec<Point>], (y, x): Point) -> bool {
    /// Degrees by which rounding may move a point off its edge.
    const SLACK: f64 = 1e-12;
    let mut is_inside = false;
    for (a, b) in rings
        .iter()
        .flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)))
    {
        if y < a.0.min(b.0) || y > a.0.max(b.0) {
            continue;
        }
        let side = (b.1 - a.1) * (y - a.0) - (b.0 - a.0) * (x - a.1);
        let is_on_line = side.abs() <= SLACK * ((b.0 - a.0).abs() + (b.1 - a.1).abs());
        if is_on_line && (a.1.min(b.1)..=a.1.max(b.1)).contains(&x) {
            return true;
        }
        is_inside ^= (a.0 > y) != (b.0 > y) && (side > 0.0) == (b.0 > a.0);
    }
    is_inside
}
