# shellcheck shell=bash
# Sourced by the other scripts: installs what the build lacks and sets its environment.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1

# One target folder for all clones, so that a machine builds the SDK once.
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/ballast/target}"
export OPENSSL_NO_VENDOR=1
export PATH="$CARGO_TARGET_DIR/debug:$PATH"

say() { printf '==> %s\n' "$*" >&2; }

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

# Installs those of the given Debian packages that are missing.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        say "No apt-get here; assuming that you have the equivalents of: $*"
        return
    fi
    local package missing=()
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    say "Installing ${missing[*]}"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
}

wasm_libraries() { echo "$("$1" --print sysroot)/lib/rustlib/wasm32v1-none/lib"; }

has_wasm_target() { compgen -G "$(wasm_libraries "$1")/libcore-*.rlib" >/dev/null; }

# For machines where rustup can download nothing: Debian's Rust, with the target built from source.
use_debian_rust() {
    need_packages rustc-web cargo-web rust-web-src rust-web-llvm rust-web-clippy rustfmt-web lld-22
    if ! has_wasm_target /usr/bin/rustc; then
        say "Building the wasm32v1-none standard library (about a minute)"
        local crate
        crate=$(mktemp -d)
        mkdir "$crate/src"
        printf '[package]\nname = "empty"\nedition = "2021"\n' >"$crate/Cargo.toml"
        echo '#![no_std]' >"$crate/src/lib.rs"
        (cd "$crate" && RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 CARGO_TARGET_DIR=out \
            RUSTFLAGS="-Zforce-unstable-if-unmarked -Cembed-bitcode=yes" \
            /usr/bin/cargo build --quiet --release --target wasm32v1-none \
            -Zbuild-std=core,alloc -Zbuild-std-features=compiler-builtins-mem)
        as_root mkdir -p "$(wasm_libraries /usr/bin/rustc)"
        as_root cp "$crate"/out/wasm32v1-none/release/deps/lib{core,alloc,compiler_builtins}-*.{rlib,rmeta} \
            "$(wasm_libraries /usr/bin/rustc)"
        rm -r "$crate"
    fi
    if command -v rustup >/dev/null; then
        rustup toolchain list | grep -q '^debian' || rustup toolchain link debian /usr
        rustup override set debian
    fi
}

need_rust() {
    need_packages build-essential protobuf-compiler clang libclang-dev libssl-dev pkg-config
    command -v rustc >/dev/null && has_wasm_target rustc && return
    say "Adding Rust's wasm32v1-none target"
    timeout 120 rustup target add wasm32v1-none 2>/dev/null || use_debian_rust
}

# For the wallet example and the browser test.
need_javascript() {
    command -v npm >/dev/null || need_packages nodejs npm
    [ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --ignore-scripts
}

# Cargo judges a workspace's crates by file times, which say nothing across clones.
claim_target_folder() {
    local owner="$CARGO_TARGET_DIR/checkout"
    mkdir -p "$CARGO_TARGET_DIR"
    [ "$(cat "$owner" 2>/dev/null)" = "$PWD" ] && return
    find . -type f -not -path './.git/*' -not -name package-lock.json -not -path './target/*' -not -path './node_modules/*' -exec touch {} +
    echo "$PWD" >"$owner"
}

# Always the whole workspace: another set of packages would rebuild hundreds of crates.
build() {
    [ -x "$CARGO_TARGET_DIR/debug/ballast-node" ] ||
        say "Building the node and its runtime. The first build takes about 30 minutes on two cores."
    cargo build --locked --workspace --all-targets
}

need_rust
claim_target_folder
