//! Members at home, each behind a router that lets nobody in.

use super::{Machine, Site};
use crate::stage::*;

const HUB: &str = "198.51.100.1";

fn install(machine: &Machine) {
    let [wallet, node] =
        ["ballast", "ballast-node"].map(|name| program(name).display().to_string());
    machine.run(&format!("ln -s '{wallet}' '{node}' /usr/local/bin")).text();
}

/// Runs `script` until it succeeds.
async fn until(machine: &Machine, script: &str) -> Result<String> {
    eventually(script, async || {
        let ran = machine.run(script);
        anyhow::ensure!(ran.ok, "{}{}", ran.out, ran.err);
        Ok(Some(ran.out))
    })
    .await
}

struct Home {
    member: Machine,
    router: Machine,
}

impl Home {
    /// All homes use the same private addresses.
    async fn new(site: &Site, name: &str, address: &str) -> Result<Self> {
        let router = site.machine_at(&format!("{name}-box"), address).await?;
        let member = site.machine(name).await?;
        member.wire("home", &router, "inside");
        router.run("ip address add 192.168.1.1/24 dev inside").text();
        router.run("echo 1 > /proc/sys/net/ipv4/ip_forward").text();
        member.run("ip address add 192.168.1.2/24 dev home").text();
        member.run("ip route add default via 192.168.1.1").text();
        install(&member);
        let home = Self { member, router };
        home.translate("masquerade");
        Ok(home)
    }

    fn translate(&self, how: &str) {
        let rules = format!(
            "flush ruleset
            table ip home {{
                chain out {{ type nat hook postrouting priority srcnat; oifname outside {how}; }}
                chain own {{ type filter hook input priority filter; iifname outside drop; }}
            }}"
        );
        self.router.run(&format!("nft -f - <<< '{rules}'")).text();
    }

    /// The router forgets each connection, and neither end is told.
    fn move_to(&self, address: &str) {
        let change =
            format!("ip -4 address flush dev outside; ip address add {address}/24 dev outside");
        self.router.run(&change).text();
    }

    async fn join(&self, hub: &Machine, flags: &str) -> Result<String> {
        let invite = "ballast invite --tokens 5 --node ws://hub.example:9945 --yes";
        let line = hub.run(invite).text();
        let init = format!("ballast init --password-file password {flags} --join {line}");
        self.member.run(&format!("echo secret > password; {init}")).text();
        self.member.start("ballast peer run", "peer")?;
        until(&self.member, "ballast peer info --wait").await?;
        Ok(self.member.run("ballast address").text().trim().into())
    }

    async fn reach_when(&self, what: &str, wanted: impl Fn(&Value) -> bool) -> Result<()> {
        eventually(what, async || {
            let info = self.member.run("ballast peer info --json").json();
            anyhow::ensure!(wanted(&info["reach"]) && info["counts"]["connections"] == 2, "{info}");
            Ok(Some(()))
        })
        .await
    }
}

async fn start_hub(site: &Site) -> Result<Machine> {
    let hub = site.machine_at("hub", HUB).await?;
    install(&hub);
    hub.start("ballast-node --dev --tmp --share 0.0.0.0:9945 --no-mdns --no-telemetry", "node")?;
    hub.run("ballast init --dev Ferdie --listen '[::]:30400' --advertise hub.example:30400").text();
    hub.run("echo '[landmark]' > .ballast/policy.toml").text();
    hub.start("ballast peer run", "peer")?;
    until(&hub, "ballast peer info --wait").await?;
    Ok(hub)
}

/// Alice pays Bob, and then borrows from him through the hub.
async fn pay_and_rebalance(alice: &Home, bob: &Home, hub: &str) -> Result<()> {
    let invoice = bob.member.run("ballast invoice 10").text();
    let paid = until(&alice.member, &format!("ballast pay --yes {invoice}")).await?;
    assert!(paid.contains("Status:  paid"), "{paid}");
    let rebalance = format!("ballast rebalance --yes --window 5 --borrow 20 --landmark {hub}");
    let settled = until(&alice.member, &rebalance).await?;
    assert!(settled.contains("finalized in block"), "{settled}");
    Ok(())
}

#[tokio::test]
#[ignore = "needs root"]
async fn two_members_behind_nats_link_pay_and_rebalance_wherever_they_move() -> Result<()> {
    let site = Site::new(&[("hub", HUB.into())]).await?;
    let hub = start_hub(&site).await?;
    let landmark = hub.run("ballast address").text().trim().to_owned();
    let alice = Home::new(&site, "alice", "198.51.100.10").await?;
    let bob = Home::new(&site, "bob", "198.51.100.20").await?;
    let of_alice = alice.join(&hub, "").await?;
    let of_bob = bob.join(&hub, "--listen 0.0.0.0:30400").await?;

    let lender = "lender.currency=BAL lender.budget=100 lender.min_rate=5";
    bob.member.run(&format!("ballast policy set {lender}")).text();
    for (lender, borrower, of_lender, of_borrower) in
        [(&hub, &bob.member, &landmark, &of_bob), (&bob.member, &alice.member, &of_bob, &of_alice)]
    {
        lender
            .run(&format!("ballast link open --lend-to {of_borrower} --limit 100 --rate 0"))
            .text();
        until(borrower, &format!("ballast link accept --yes {of_lender}")).await?;
    }
    pay_and_rebalance(&alice, &bob, &landmark).await?;
    for home in [&alice, &bob] {
        home.reach_when("a hole", |reach| {
            reach["relayed_connections"] == 0 && reach["relays"] == json!(["hub.example:30400"])
        })
        .await?;
    }

    // Each connection now gets a port by chance, so no hole can be punched.
    bob.translate("masquerade fully-random");
    bob.move_to("198.51.100.21");
    pay_and_rebalance(&alice, &bob, &landmark).await?;
    alice.reach_when("a relayed connection", |reach| reach["relayed_connections"] == 1).await?;

    let balance = bob.member.run("ballast balance --json").json();
    assert_eq!(balance["currencies"][0]["owed"], "20");
    Ok(())
}
