//! The rows of `lib.rs`, which the compiler cannot hold a crate to.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// From the bottom up, above the modules that every part may use.
const ROWS: [&[&str]; 7] = [
    &["links", "routing", "evidence"],
    &["transfer", "bailout"],
    &["request", "payments", "repayment"],
    &["standing", "autopilot"],
    &["command"],
    &["attempt"],
    &["peer"],
];

fn row_of(module: &str) -> usize {
    ROWS.iter().position(|row| row.contains(&module)).map_or(0, |row| row + 1)
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

fn first_word(text: &str) -> &str {
    let text = text.trim_start();
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The first name in each path that starts at the crate's root.
fn imports(code: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        let Some(group) = path.strip_prefix('{') else {
            names.push(first_word(path));
            continue;
        };
        names.push(first_word(group));
        let mut depth = 0;
        for (place, mark) in group.char_indices() {
            match (mark, depth) {
                ('{', _) => depth += 1,
                ('}', 0) => break,
                ('}', _) => depth -= 1,
                (',', 0) => names.push(first_word(&group[place + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

#[test]
fn imports_are_found_in_groups_too() {
    let code = "use crate::{a::{b, c}, d::E,};\nfn f() { crate::G::h() }";
    assert_eq!(imports(code), ["a", "d", "G"]);
}

#[test]
fn no_module_imports_from_above_or_from_the_part_beside_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for file in sources(&root) {
        let module = first_word(file.strip_prefix(&root).unwrap().to_str().unwrap());
        let text = fs::read_to_string(&file).unwrap();
        let code: String = text.lines().filter(|line| !line.trim().starts_with("//")).collect();
        for import in imports(&code) {
            // A name that the root exports would hide which module it is from.
            assert!(import.starts_with(char::is_lowercase), "{file:?} imports crate::{import}");
            let is_below = row_of(import) == 0 || row_of(import) < row_of(module);
            assert!(import == module || is_below, "{file:?} imports {import}");
        }
    }
}
