//! A file of geofences, in whichever form it has. KML and WKT are first put into the form of GeoJSON.

use super::{geojson, kml, read as in_flespis_form, wkt};
use crate::config::{Entry, File, xml};
use crate::engine::Geofence;

/// A faulty geofence costs only itself, unless none at all can be read.
pub fn read(paths: &Entry) -> Vec<Geofence> {
    let (mut geofences, mut faults) = (Vec::new(), 0);
    for root in paths
        .files()
        .into_iter()
        .filter_map(|file| parse(paths, file))
    {
        if geojson::check_crs(&root).is_none() {
            continue;
        }
        let items = root
            .peek("features")
            .map_or_else(|| root.items(), |it| it.each());
        for (index, item) in items.iter().enumerate() {
            let (geofence, is_faulty) = paths.reader.leniently(|| one(item, index + 1));
            faults += usize::from(is_faulty);
            geofences.extend(geofence);
        }
    }
    if geofences.is_empty() && faults > 0 {
        paths.refuse("no geofence can be read from this", "the warnings say why");
    }
    geofences
}

fn parse(paths: &Entry, file: File) -> Option<Entry> {
    let has_json_name = file.path.to_string_lossy().to_lowercase().ends_with("json");
    if xml::is_xml(file.text.as_bytes()) {
        paths.reader.exported(file, kml::parse)
    } else if has_json_name || file.text.trim_start().starts_with(['{', '[']) {
        paths.reader.json(file)
    } else {
        paths.reader.exported(file, wkt::parse)
    }
}

fn one(item: &Entry, place: usize) -> Option<Geofence> {
    let kind = item.peek("type");
    if kind.as_ref().and_then(Entry::as_text) == Some("Feature") {
        geojson::feature(item, item.peek("geometry"), place)
    } else if item
        .peek("coordinates")
        .or(item.peek("geometries"))
        .is_some()
    {
        geojson::feature(item, Some(item.clone()), place)
    } else if let Some(area) = item.peek("area") {
        geojson::feature(
            &wkt::from_traccar(item),
            Some(wkt::traccar_geometry(&area)?),
            place,
        )
    } else {
        in_flespis_form(item)
    }
}
