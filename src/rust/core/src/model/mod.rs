//! The latent Gaussian model
//!
//! `yᵢ ~ family(ηᵢ)`, `η = offset + Xβ + Σ Zₖuₖ`, `uₖ ~ N(0, Σₖ(θ))`,
//!
//! before `θ` is known: its terms, their designs, its observations, and rows to predict at.

mod batch;
mod blocks;
mod border;
mod design;
mod inducing;
mod latent_model;
mod observations;
mod point_blocks;
mod precision;
mod site_field;
mod stations;
mod targets;
mod times;

pub(crate) use batch::{Batch, Means};
pub(crate) use blocks::{Anchor, UnitBlock, UnitBlocks};
pub(crate) use border::narrowed;
pub use design::{Component, Design, Rows};
pub(crate) use design::{Placement, TermRows, distinct};
pub(crate) use inducing::{InducingBlock, InducingBlocks, Patch, PointSet, Tile, WeightLayout};
pub use latent_model::{LatentModel, Outline};
pub use observations::{Approximation, Block, Observations};
pub(crate) use observations::{Families, Nudged};
pub(crate) use point_blocks::PointBlock;
pub(crate) use precision::{Pair, Precision, decorrelated_design};
pub(crate) use site_field::{Extension, SiteField};
pub(crate) use targets::{FieldKriging, Kriging, Linked, LocalKriging, SiteKriging, link};
pub(crate) use times::{Times, WeightSet};
