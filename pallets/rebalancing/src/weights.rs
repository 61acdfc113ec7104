//! Written by `scripts/weights` from a run in Wasm: do not edit.
//!
//! 6 steps of 5 repeats, fitted by median slopes, on AMD EPYC.

use frame_support::{traits::Get, weights::Weight};

/// The weight of each call. `n` counts parts, states, secrets or locks.
///
/// What release 1 lacks has a default, which is the weight of a heavier call.
pub trait WeightInfo {
    fn settle(n: u32) -> Weight;
    fn close(n: u32) -> Weight;
    fn force_close() -> Weight;
    fn challenge() -> Weight;
    fn finish_close() -> Weight;
    fn report() -> Weight;
    fn bar() -> Weight;
    fn restore() -> Weight;
    fn register(n: u32) -> Weight {
        Self::close(n)
    }
    fn force_close_step(_n: u32) -> Weight {
        Self::force_close().saturating_mul(2)
    }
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
        weight::<T>(370981098, 34914, 13, 14)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(0, 24768, 6, 3))
    }

    fn close(n: u32) -> Weight {
        weight::<T>(333936813, 13398, 5, 11)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(0, 5603, 2, 0))
    }

    fn force_close() -> Weight {
        weight::<T>(1676868000, 23454, 9, 3)
    }

    fn challenge() -> Weight {
        weight::<T>(450568000, 15920, 6, 11)
    }

    fn finish_close() -> Weight {
        weight::<T>(3240689000, 691311, 263, 12)
    }

    fn report() -> Weight {
        weight::<T>(2041490000, 5075, 2, 2)
    }

    fn bar() -> Weight {
        weight::<T>(11697000, 0, 0, 1)
    }

    fn restore() -> Weight {
        weight::<T>(14822000, 2523, 1, 1)
    }

    fn register(n: u32) -> Weight {
        weight::<T>(11962140, 2543, 1, 1)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(11242360, 2543, 1, 0))
    }

    fn force_close_step(n: u32) -> Weight {
        weight::<T>(6314274, 2543, 1, 0)
            .saturating_mul(n.into())
            .saturating_add(weight::<T>(2298485725, 23454, 9, 5))
    }

    fn repay() -> Weight {
        weight::<T>(97695000, 7749, 3, 3)
    }
}
