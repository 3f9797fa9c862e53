//! Template lines to tiles.
