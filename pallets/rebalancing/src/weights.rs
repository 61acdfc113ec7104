//! Written by `scripts/weights` from a run in Wasm: do not edit.
//!
//! 6 steps of 5 repeats, fitted by median slopes, on AMD EPYC.

use frame_support::{traits::Get, weights::Weight};

/// The weight of each call. An `n` counts the items in its list.
pub trait WeightInfo {
    fn settle(n: u32) -> Weight;
    fn close(n: u32) -> Weight;
    fn force_close() -> Weight;
    fn challenge() -> Weight;
    fn finish_close() -> Weight;
    fn report() -> Weight;
    fn bar() -> Weight;
    fn restore() -> Weight;
    /// Release 1 lacks it, so by default it weighs what a heavier call does.
    fn register(n: u32) -> Weight {
        Self::close(n)
    }
    /// Release 1 lacks it, so by default it weighs what a heavier call does.
    fn force_close_step(_n: u32) -> Weight {
        Self::force_close().saturating_mul(2)
    }
    /// Release 1 lacks it, so by default it weighs what a heavier call does.
    fn repay() -> Weight {
        Self::settle(1)
    }
}

/// The measured weights, with the runtime's own for reads and writes.
pub struct Measured<T>(core::marker::PhantomData<T>);

fn weight<T: frame_system::Config>(
    picoseconds: u64,
    proof_bytes: u64,
    reads: u64,
    writes: u64,
) -> Weight {
    Weight::from_parts(picoseconds, proof_bytes)
        .saturating_add(T::DbWeight::get().reads_writes(reads, writes))
}

impl<T: frame_system::Config> WeightInfo for Measured<T> {
    fn settle(n: u32) -> Weight {
        weight::<T>(444467300, 34932, 13, 14)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(180785700, 24786, 6, 3))
    }

    fn close(n: u32) -> Weight {
        weight::<T>(340756013, 13416, 5, 11)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(0, 5603, 2, 0))
    }

    fn force_close() -> Weight {
        weight::<T>(768456000, 23472, 9, 3)
    }

    fn challenge() -> Weight {
        weight::<T>(280929000, 15938, 6, 11)
    }

    fn finish_close() -> Weight {
        weight::<T>(1410865000, 691329, 263, 12)
    }

    fn report() -> Weight {
        weight::<T>(888735000, 5075, 2, 2)
    }

    fn bar() -> Weight {
        weight::<T>(5758000, 0, 0, 1)
    }

    fn restore() -> Weight {
        weight::<T>(7882000, 2523, 1, 1)
    }

    fn register(n: u32) -> Weight {
        weight::<T>(6804444, 2543, 1, 1)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(2739556, 2543, 1, 0))
    }

    fn force_close_step(n: u32) -> Weight {
        weight::<T>(3470759, 2543, 1, 0)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(1058102241, 23472, 9, 5))
    }

    fn repay() -> Weight {
        weight::<T>(55623000, 7749, 3, 3)
    }
}
