//! A child process that never outlives its parent.

use anyhow::{Context, Result, bail};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use std::{
    fs::File,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

/// One of Ballast's programs: beside this one, or else on the `PATH`.
pub fn program(name: &str) -> PathBuf {
    let own = std::env::current_exe().unwrap_or_default();
    // A test runs from a folder one below the programs.
    own.ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .unwrap_or(name.into())
}

pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Its output is appended to `log`. It ends with the thread that starts it, at the latest.
    pub fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        #[cfg(target_os = "linux")]
        #[allow(unsafe_code, reason = "only a hook between fork and exec can ask for this")]
        // SAFETY: the hook makes one system call, and neither allocates nor locks.
        unsafe {
            std::os::unix::process::CommandExt::pre_exec(command, || {
                Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)
            });
        }
        let name = command.get_program().display().to_string();
        let child = command.spawn().with_context(|| {
            format!("cannot start {name}; install it beside ballast, or on the PATH")
        })?;
        Ok(Self { child, log: log.into() })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// The first number on the line `label` of a file that Linux keeps on the process.
    fn figure(&self, file: &str, label: &str) -> Option<u64> {
        let text = std::fs::read_to_string(format!("/proc/{}/{file}", self.id())).ok()?;
        let line = text.lines().find_map(|line| line.strip_prefix(label))?;
        line.split_whitespace().next()?.parse().ok()
    }

    pub fn resident_mib(&self) -> Option<f64> {
        Some(self.figure("status", "VmRSS:")? as f64 / 1024.0)
    }

    /// What it has had written to any disk so far.
    pub fn written_bytes(&self) -> Option<u64> {
        self.figure("io", "write_bytes:")
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    /// Waits until `ready` gives something, or fails with the end of the log.
    pub async fn wait_for<T>(
        &mut self,
        what: &str,
        mut ready: impl AsyncFnMut() -> Result<T>,
    ) -> Result<T> {
        let found = crate::eventually(what, async || {
            if self.has_ended() { Ok(Some(None)) } else { Ok(Some(Some(ready().await?))) }
        });
        let Some(found) = found.await? else {
            let log = self.log();
            bail!(
                "{what} ended:\n{}",
                Vec::from_iter(log.lines().skip(log.lines().count().saturating_sub(10))).join("\n")
            );
        };
        Ok(found)
    }

    /// Asks it to shut down, and waits for that.
    pub fn stop(mut self) -> Result<ExitStatus> {
        if !self.has_ended() {
            kill(Pid::from_raw(self.id().try_into()?), Signal::SIGTERM)?;
        }
        Ok(self.child.wait()?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
