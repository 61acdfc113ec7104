# shellcheck shell=bash
# Goes on where the tutorial of release 1 ends, and upgrades all but Eve. See e2e/upgrade.rs.

names=(Alice Bob Charlie Dave Eve Ferdie)
declare -A running

# The programs that run for all who are named in `old` are those of release 1.
restart() {
    if [ -n "${running[$1]:-}" ]; then
        kill "${running[$1]}"
        wait "${running[$1]}"
        sed -i "s/$1//" old
    fi
    if [ "$1" = chain ]; then
        ballast-node --dev --chain spec.json --base-path chain --rpc-port 9944 --no-prometheus \
            --listen-addr /ip4/127.0.0.1/tcp/30333 --no-mdns --no-telemetry 2> chain.log &
        running[chain]=$!
    else
        ballast peer run --data "$1" 2>>"$1/log" &
        running[$1]=$!
        retry ballast peer info --wait --data "$1"
    fi
}

retry() {
    for _ in $(seq 300); do
        "$@" && return
        sleep 1
    done
    false
}

rpc() {
    curl -sS http://127.0.0.1:9944 -H 'Content-Type: application/json' \
        -d '{"jsonrpc": "2.0", "id": 1, "method": "'"$1"'", "params": '"${2:-[]}"'}'
}

record() {
    for name in "${names[@]}"; do
        account=$(grep -Po '"account": "\K[^"]*' "$name/key.json")
        ballast link list --data "$name" --json >"$OUT/$1-$name-links"
        ballast history --data "$name" --json >"$OUT/$1-$name-history"
        rpc rebalancing_contractsOf "[\"$account\"]" >"$OUT/$1-$name-contracts"
    done
    rpc state_getRuntimeVersion >"$OUT/$1-version"
}

shows() { ballast link list --data "$1" --json | grep "$2" >/dev/null; }
has_closed() { ballast history --data "$1" --csv | grep closed,forced; }

printf '[lender]\ncurrency = "BAL"\nbudget = "500"\nmin_rate = "7"\n' >Bob/policy.toml
for part in chain "${names[@]}"; do restart "$part"; done
retry ballast link close --data Charlie Dave --force --yes
for party in Charlie Dave; do retry shows $party '"closing_until": [0-9]'; done
record before

for part in chain Alice Bob Charlie Dave Ferdie; do restart $part; done
ballast-node export-runtime runtime.wasm
ballast chain upgrade runtime.wasm --data Alice --yes
record after
ballast balance --data Dave --json >"$OUT/balance"

# The one validator gets new keys, from two of three signers.
ballast chain hand-over --threshold 2 --signer Alice --signer Bob --signer Dave --data Alice --yes
ballast-node new-validator --id dev --base-path chain >"$OUT/validator"
for signer in Bob Dave; do
    ballast chain validators --remove Alice --add "$(cat "$OUT/validator")" --data $signer --yes
done
ballast chain --data Alice --json >"$OUT/chain"

ballast policy set relay.fee=1 --data Bob
invoice=$(ballast invoice 30 --data Ferdie)
retry ballast pay "$invoice" --data Dave --yes --json >"$OUT/payment"

retry ballast link draw --data Eve Dave 5
ballast rebalance --data Eve --borrow 20 --landmark Ferdie --window 5 --yes
retry has_closed Dave
ballast balance --data Charlie --json >"$OUT/closed"
cat old >"$OUT/old"
