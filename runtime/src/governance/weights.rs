//! Written by `scripts/weights` from a run in Wasm: do not edit.
//!
//! 6 steps of 5 repeats, fitted by median slopes, on AMD EPYC.

use frame_support::{traits::Get, weights::Weight};

/// The weight of each call. An `n` counts the items in its list.
pub trait WeightInfo {
    fn change_validators() -> Weight;
    fn hand_over() -> Weight;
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
    fn change_validators() -> Weight {
        weight::<T>(2169586000, 750652, 302, 601)
    }

    fn hand_over() -> Weight {
        weight::<T>(11617000, 0, 0, 2)
    }
}
