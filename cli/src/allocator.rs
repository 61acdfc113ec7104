//! The allocator, which a simulation wants quick and a peer small.

use std::{env, os::unix::process::CommandExt, process::Command};

/// A simulation makes and frees millions of small messages, often on different threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Else it takes huge pages and keeps those that are freed, which doubles an idle peer's memory.
const FRUGAL: [(&str, &str); 2] = [("MIMALLOC_ALLOW_THP", "0"), ("MIMALLOC_PURGE_DELAY", "0")];

/// The allocator reads its options before `main`, so this starts the program again in the same
/// process. It returns if they are set already, or if that fails.
pub fn make_frugal() {
    if FRUGAL.iter().all(|(option, _)| env::var_os(option).is_none())
        && let Ok(program) = env::current_exe()
    {
        _ = Command::new(program).args(env::args_os().skip(1)).envs(FRUGAL).exec();
    }
}
