//! Who takes part in a run.

use std::ops::Range;

/// An index into the keys of a run.
pub(super) type Party = usize;

pub(super) const HONEST: Range<Party> = 0..3;
/// Those of the gang that honest owners make links with.
pub(super) const KNOWN: Range<Party> = 3..5;
pub(super) const GANG: Range<Party> = 3..7;
