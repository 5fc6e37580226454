//! Entry points for the `mesh` folder.

use crate::Entry;

pub const ENTRIES: &[Entry] = &[];
