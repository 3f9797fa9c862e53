//! Where devices are, and the `bbox` that picks some.

use super::Refusal;
use crate::engine::{Device, Point, Source};
use crate::lang::{Input, Slot, geo};

/// Reads the last positions of one source's devices.
pub struct Positions<'a> {
    source: &'a Source,
    slots: [Option<Slot>; 2],
}

impl Positions<'_> {
    pub fn of(source: &Source) -> Positions<'_> {
        let slot = |part: usize| {
            source
                .schema
                .find(&Input::Field(geo::POSITION[part].into()))
        };
        Positions {
            source,
            slots: [slot(0), slot(1)],
        }
    }

    /// Whether the source reads them at all.
    pub fn are_kept(&self) -> bool {
        self.slots.iter().all(Option::is_some)
    }

    pub fn last(&self, device: &Device) -> Option<Point> {
        let degrees = |part: usize| device.last(self.source, self.slots[part]?)?.0.as_number();
        let (latitude, longitude) = (degrees(0)?, degrees(1)?);
        geo::is_position(latitude, longitude).then(|| (latitude, geo::wrapped(longitude)))
    }
}

/// In degrees. It reaches eastwards from `west`, so it may cross the 180th meridian.
#[derive(Clone, Copy)]
pub struct Bounds {
    west: f64,
    south: f64,
    width: f64,
    height: f64,
}

impl Bounds {
    pub const WORLD: Bounds = Bounds {
        west: -180.0,
        south: -90.0,
        width: 360.0,
        height: 180.0,
    };

    pub fn parse(text: &str) -> Result<Bounds, Refusal> {
        let numbers: Option<Vec<f64>> = text.split(',').map(|it| it.trim().parse().ok()).collect();
        match numbers.as_deref() {
            Some(
                &[
                    west @ -180.0..=180.0,
                    south @ -90.0..=90.0,
                    east @ -180.0..=180.0,
                    north @ -90.0..=90.0,
                ],
            ) if south <= north => Ok(Bounds {
                west,
                south,
                width: east - west + if east < west { 360.0 } else { 0.0 },
                height: north - south,
            }),
            _ => Err(Refusal::bad(
                "`bbox` is not a box on the earth: write west,south,east,north in degrees, such as 25.1,54.6,25.4,54.8",
            )),
        }
    }

    /// How far east and north of its corner a point is.
    fn offsets(&self, (latitude, longitude): Point) -> [f64; 2] {
        let east = longitude - self.west;
        [
            east + if east < 0.0 { 360.0 } else { 0.0 },
            latitude - self.south,
        ]
    }

    /// Its edges count as inside.
    pub fn holds(&self, point: Point) -> bool {
        let [east, north] = self.offsets(point);
        east <= self.width && (0.0..=self.height).contains(&north)
    }

    /// The index of the cell that holds a point, in a grid with `side` cells along each edge.
    pub fn cell(&self, point: Point, side: usize) -> usize {
        let [east, north] = self.offsets(point);
        let step = |share: f64| ((share * side as f64) as usize).min(side - 1);
        step(north / self.height) * side + step(east / self.width)
    }
}
