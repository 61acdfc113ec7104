//! Provisional weights, until the benchmarks have run.

use frame_support::weights::Weight;

pub trait WeightInfo {
    fn settle(n: u32) -> Weight {
        Weight::from_parts(1_000_000_000, 0).saturating_mul(n.into())
    }
    fn close(n: u32) -> Weight {
        Self::settle(n)
    }
    fn force_close() -> Weight {
        Self::settle(10)
    }
    fn challenge() -> Weight {
        Self::settle(1)
    }
    fn finish_close() -> Weight {
        Self::settle(1)
    }
    fn report() -> Weight {
        Self::settle(10)
    }
    fn bar() -> Weight {
        Self::settle(1)
    }
    fn restore() -> Weight {
        Self::settle(1)
    }
}

pub struct Measured<T>(core::marker::PhantomData<T>);

impl<T: frame_system::Config> WeightInfo for Measured<T> {}
