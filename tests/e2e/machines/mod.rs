//! Several machines, each a set of Linux namespaces. No packet leaves them. Only root can make them.

mod guide;
mod nat;

use crate::stage::*;
use std::{
    path::{Path, PathBuf},
    process::Command,
};

/// For one script, beside other tests.
const SECONDS: &str = "400";

pub struct Machine {
    /// All of the machine's processes end with this one.
    first: Process,
    folder: PathBuf,
}

impl Machine {
    async fn boot(site: &Path, name: &str) -> Result<Self> {
        let folder = site.join(name);
        std::fs::create_dir(&folder)?;
        let mut unshare = Command::new("unshare");
        unshare.args(["--net", "--mount", "--uts", "--pid", "--kill-child", "--mount-proc"]);
        unshare.arg(root().join("tests/machines/boot")).arg(name).arg(&folder);
        let mut first = Process::spawn(&mut unshare, &folder.join("boot.log"))?;
        first.wait_for(name, async || Ok(std::fs::metadata(folder.join("booted"))?)).await?;
        Ok(Self { first, folder })
    }

    pub fn home(&self) -> PathBuf {
        self.folder.join("home")
    }

    /// Runs the arguments that are added, as root in its home folder.
    fn enter(&self) -> Command {
        let spaces = format!("/proc/{}/ns", self.first.id());
        let stand_ins = root().join("tests/machines");
        let path = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
        let mut command = Command::new("nsenter");
        command.env_clear().env("HOME", self.home()).env("SHELL", "/bin/bash");
        command.env("PATH", format!("{}:{path}", stand_ins.display()));
        command.args([
            format!("--net={spaces}/net"),
            format!("--mount={spaces}/mnt"),
            format!("--uts={spaces}/uts"),
            format!("--pid={spaces}/pid_for_children"),
        ]);
        command.args(["env", "--chdir"]).arg(self.home());
        command
    }

    pub fn run(&self, script: &str) -> Ran {
        run(self.enter().args(["timeout", SECONDS, "bash", "-euo", "pipefail", "-c", script]), "")
    }

    /// As on a terminal, where somebody answers each question with `y`. That is each password too.
    pub fn type_in(&self, script: &str) -> Ran {
        let script = format!("set -euo pipefail\n{script}");
        let terminal = ["script", "--quiet", "--return", "--echo", "never", "/dev/null", "-c"];
        let mut command = self.enter();
        run(command.args(["timeout", SECONDS]).args(terminal).arg(script), &"y\n".repeat(100))
    }

    /// Leaves it running on a terminal, where somebody has typed `y`.
    pub fn start(&self, script: &str, log: &str) -> Result<()> {
        std::fs::write(self.home().join(log), script)?;
        let terminal = format!("script --quiet --flush /var/log/{log} -c 'bash {log}'");
        self.run(&format!("(echo y; sleep infinity) 2>&- | {terminal} &>/dev/null &")).text();
        Ok(())
    }

    pub fn log(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.join("logs").join(name)).unwrap_or_default()
    }

    /// Asks the machine's own node.
    pub fn ask_node(&self, method: &str, parameters: Value) -> Result<Value> {
        let call = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": parameters });
        let curl = "curl -sS -m 20 -H 'Content-Type: application/json' http://127.0.0.1:9944";
        let ran = self.run(&format!("{curl} -d '{call}'"));
        anyhow::ensure!(ran.ok, ran.err);
        Ok(serde_json::from_str::<Value>(&ran.out)?["result"].take())
    }

    /// Gives this machine the interface `here`, and the other the interface `there`.
    pub fn wire(&self, here: &str, other: &Self, there: &str) {
        let [this, that] = [self, other].map(|machine| machine.first.id());
        let cable =
            format!("link add name {here} netns {this} type veth peer name {there} netns {that}");
        run(Command::new("ip").args(cable.split(' ')), "").text();
        self.run(&format!("ip link set dev {here} up")).text();
        other.run(&format!("ip link set dev {there} up")).text();
    }
}

/// One network.
pub struct Site {
    switch: Machine,
    folder: tempfile::TempDir,
}

impl Site {
    /// Each machine knows the others' `names`, with `.example` behind them.
    pub async fn new(names: &[(&str, String)]) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let hosts = names.iter().map(|(name, address)| format!("{address} {name}.example\n"));
        let hosts = format!("127.0.0.1 localhost\n{}", hosts.collect::<String>());
        std::fs::write(folder.path().join("hosts"), hosts)?;
        let switch = Machine::boot(folder.path(), "switch").await?;
        switch.run("ip link add name lan type bridge && ip link set dev lan up").text();
        Ok(Self { switch, folder })
    }

    /// With no network yet.
    pub async fn machine(&self, name: &str) -> Result<Machine> {
        Machine::boot(self.folder.path(), name).await
    }

    /// On the site's network, with the interface `outside`.
    pub async fn machine_at(&self, name: &str, address: &str) -> Result<Machine> {
        let machine = self.machine(name).await?;
        let port = format!("to-{name}");
        machine.wire("outside", &self.switch, &port);
        self.switch.run(&format!("ip link set dev {port} master lan")).text();
        machine.run(&format!("ip address add {address}/24 dev outside")).text();
        Ok(machine)
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        let logs = std::fs::read_dir(self.folder.join("logs")).into_iter().flatten().flatten();
        for log in logs.filter(|_| std::thread::panicking()) {
            let text = std::fs::read_to_string(log.path()).unwrap_or_default();
            let last: Vec<_> = text.lines().rev().take(20).collect();
            println!("The end of {}:", log.path().display());
            last.iter().rev().for_each(|line| println!("  {line}"));
        }
    }
}
