//! Fuzzes one decoder of outside bytes, which `BALLAST_FUZZ` names. `scripts/fuzz` runs them all.

#![cfg(not(test))]
#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<ballast_fuzz::Target> = LazyLock::new(|| {
    let name = std::env::var("BALLAST_FUZZ").unwrap_or_default();
    let target = ballast_fuzz::TARGETS
        .into_iter()
        .find(|target| target.name == name)
        .expect("BALLAST_FUZZ names a target");
    if let Some(corpus) = std::env::var_os("BALLAST_CORPUS") {
        for (number, seed) in (target.seeds)().into_iter().enumerate() {
            std::fs::write(std::path::Path::new(&corpus).join(format!("seed-{number}")), seed)
                .expect("BALLAST_CORPUS is a folder");
        }
    }
    target
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&TARGET), |bytes: &[u8]| (TARGET.run)(bytes));
