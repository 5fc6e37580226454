//! Entry points for the `rational` folder.

use crate::Entry;

pub const ENTRIES: &[Entry] = &[];
