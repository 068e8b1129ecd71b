//! Replays the inputs of the fuzz targets.

mod corpus;
