//! Names for accounts: those of `contacts.json`, which commands change, and the `[names]` of `config.toml`.
//!
//! Whoever needs a name reads the file, so a new one works at once, whether or not a peer runs.

use crate::{Folder, folder::read_versioned, write_private};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::AccountId;
use ballast_text::{acts_on_terminal, did_you_mean, fold, fold_case, plain};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fs::File};

const FILE: &str = "contacts.json";
const VERSION: u32 = 1;

const MAX_CONTACTS: usize = 10_000;
const MAX_NAME_CHARS: usize = 64;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    contacts: BTreeMap<String, AccountId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contact {
    pub name: String,
    pub account: AccountId,
    /// No command changes such a name.
    pub from_config: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Names {
    contacts: BTreeMap<String, Contact>,
    /// An account that has both kinds of name is shown by its contact's.
    shown: BTreeMap<AccountId, String>,
    /// By how a name looks: its account, unless the names of several look so.
    alike: BTreeMap<String, Option<AccountId>>,
}

impl Names {
    fn new(configured: &BTreeMap<String, AccountId>, added: BTreeMap<String, AccountId>) -> Self {
        let mut names = Self::default();
        for (from_config, all) in [(false, &added), (true, configured)] {
            for (name, account) in all {
                // A policy must not come to mean another account through a name in both.
                if !from_config && configured.contains_key(name) {
                    continue;
                }
                names.shown.entry(account.clone()).or_insert_with(|| name.clone());
                let alike = names.alike.entry(fold(name).into()).or_insert(Some(account.clone()));
                alike.take_if(|other| other != account);
                let contact = Contact { name: name.clone(), account: account.clone(), from_config };
                names.contacts.insert(name.clone(), contact);
            }
        }
        names
    }

    pub fn contacts(&self) -> impl Iterator<Item = &Contact> {
        self.contacts.values()
    }

    /// The account of a name or of an SS58 address.
    pub fn account(&self, typed: &str) -> Result<AccountId> {
        if let Some(contact) = self.contacts.get(typed) {
            return Ok(contact.account.clone());
        }
        // Before any name that only looks like it.
        if let Ok(address) = fold(typed).parse() {
            return Ok(address);
        }
        let alike = self.alike.get(&*fold(typed)).with_context(|| {
            format!("{typed:?} is neither an SS58 address nor a contact{}", self.hint(typed))
        })?;
        alike.clone().with_context(|| {
            format!("{typed:?} looks like the names of two accounts; give the address")
        })
    }

    /// The end of an error about `typed`, which is empty if no name is near.
    pub fn hint(&self, typed: &str) -> String {
        did_you_mean(typed, self.contacts.keys().map(String::as_str))
    }

    /// Its name, or else its address.
    pub fn of(&self, account: &AccountId) -> String {
        self.shown.get(account).map_or_else(|| account.to_string(), |name| plain(name))
    }

    /// The same, as `me` reads it.
    pub fn for_reader(&self, me: &AccountId, account: &AccountId) -> String {
        match (account == me, self.shown.contains_key(account)) {
            (true, true) => format!("{} (you)", self.of(account)),
            (true, false) => "you".into(),
            (false, _) => self.of(account),
        }
    }
}

fn check_name(name: &str) -> Result<()> {
    ensure!(
        (1..=MAX_NAME_CHARS).contains(&name.chars().count()),
        "a name has 1 to {MAX_NAME_CHARS} characters"
    );
    ensure!(!name.contains(acts_on_terminal), "a name has no control characters");
    ensure!(!name.contains(','), "a name has no comma, since commas part the names in a list");
    ensure!(name.parse::<AccountId>().is_err(), "that is an address; the name comes first");
    ensure!(
        !name.starts_with("0x") && !name.starts_with('-'),
        "a name that starts with 0x or - would pass for an id or a flag"
    );
    let is_reserved = ["you", "anybody", "neighbours"].contains(&fold_case(name).as_str());
    ensure!(!is_reserved, "{name:?} has a meaning of its own; pick another name");
    Ok(())
}

impl Folder {
    fn added_names(&self) -> Result<BTreeMap<String, AccountId>> {
        let stored: Option<Stored> = read_versioned(&self.file(FILE), VERSION)?;
        Ok(stored.map(|stored| stored.contacts).unwrap_or_default())
    }

    pub fn names(&self) -> Result<Names> {
        Ok(Names::new(&self.settings.names, self.added_names()?))
    }

    /// Keeps others from changing contacts, policy or hooks for as long as the file stays open.
    pub(crate) fn lock_for_edit(&self) -> Result<File> {
        let path = self.file("edit.lock");
        let lock = File::create(&path).and_then(|file| file.lock().map(|()| file));
        lock.with_context(|| format!("cannot lock {}", path.display()))
    }

    fn store_names(&self, contacts: BTreeMap<String, AccountId>) -> Result<()> {
        let stored = Stored { version: VERSION, contacts };
        write_private(&self.file(FILE), &serde_json::to_vec_pretty(&stored)?)
    }

    /// To add a contact again is no error.
    pub fn add_contact(&self, name: &str, address: &str) -> Result<Contact> {
        let name = name.trim();
        check_name(name)?;
        let Ok(account) = address.trim().parse::<AccountId>() else {
            bail!("{address:?} is no SS58 address; look for a character that is lost or changed");
        };
        let _editing = self.lock_for_edit()?;
        let mut added = self.added_names()?;
        for known in Names::new(&self.settings.names, added.clone()).contacts() {
            let Contact { name: other, account: theirs, from_config } = known;
            if other == name && *theirs == account {
                return Ok(known.clone());
            }
            ensure!(
                fold_case(other) != fold_case(name),
                "{other:?} is the name of {theirs} already"
            );
            ensure!(
                *from_config || *theirs != account,
                "that address has the name {other:?} already; remove that first"
            );
        }
        ensure!(added.len() < MAX_CONTACTS, "you have {MAX_CONTACTS} contacts, which is the most");
        added.insert(name.into(), account.clone());
        self.store_names(added)?;
        Ok(Contact { name: name.into(), account, from_config: false })
    }

    pub fn remove_contact(&self, name: &str) -> Result<Contact> {
        let _editing = self.lock_for_edit()?;
        let mut added = self.added_names()?;
        let Some(account) = added.remove(name) else {
            ensure!(
                !self.settings.names.contains_key(name),
                "{name:?} is one of the [names] in config.toml; remove it there"
            );
            bail!("there is no contact {name:?}{}", self.names()?.hint(name));
        };
        // The peer would not start, or would trust whoever gets the name next.
        ensure!(
            !self.policy_names(name)?,
            "your policy names {name:?}; change that first, with `ballast policy set`"
        );
        self.store_names(added)?;
        Ok(Contact { name: name.into(), account, from_config: false })
    }
}

#[cfg(test)]
mod tests {
    use crate::folder::fixtures::{address, folder};

    #[test]
    fn a_contact_is_found_at_once_and_shown_before_a_configured_name() {
        let (_root, folder) = folder();
        folder.add_contact(" Zoë ", &address(1)).unwrap();
        let names = folder.names().unwrap();
        let account = names.account("Zoë").unwrap();
        assert_eq!(names.account("Bob").unwrap(), account);
        assert_eq!(names.of(&account), "Zoë");
        assert!(names.account("zoe").unwrap_err().to_string().ends_with("did you mean \"Zoë\"?"));

        folder.remove_contact("Zoë").unwrap();
        assert_eq!(folder.names().unwrap().of(&account), "Bob");
    }

    #[test]
    fn a_name_is_found_by_how_it_looks_unless_two_look_so() {
        let (_root, mut folder) = folder();
        folder.add_contact("Zoë B", &address(2)).unwrap();
        let typed = "Zoe\u{308}\u{a0}B";
        assert_eq!(folder.names().unwrap().account(typed).unwrap().to_string(), address(2));
        assert!(
            folder.add_contact(typed, &address(3)).unwrap_err().to_string().contains("already")
        );

        folder.settings.names.insert("Zoë  B".into(), address(3).parse().unwrap());
        let names = folder.names().unwrap();
        assert_eq!(names.account("Zoë B").unwrap().to_string(), address(2));
        assert!(names.account(typed).unwrap_err().to_string().contains("two accounts"));
    }

    #[test]
    fn no_name_comes_to_mean_another_account() {
        let (_root, folder) = folder();
        folder.add_contact("Eve", &address(2)).unwrap();
        folder.add_contact("Eve", &address(2)).unwrap();
        std::fs::write(folder.file("policy.toml"), "[relay]\nwho = ['Eve']").unwrap();
        let refusals = [
            (folder.add_contact("eve", &address(3)), "is the name of"),
            (folder.add_contact("Bob", &address(3)), "is the name of"),
            (folder.add_contact("Evelyn", &address(2)), "has the name \"Eve\" already"),
            (folder.add_contact(&address(2), &address(3)), "that is an address"),
            (folder.add_contact("0x3fa9", &address(3)), "would pass for an id"),
            (folder.add_contact("a\u{202e}b", &address(3)), "no control characters"),
            (folder.add_contact("Dan", &address(3)[1..]), "is no SS58 address"),
            (folder.remove_contact("Bob"), "in config.toml"),
            (folder.remove_contact("Eve"), "your policy names"),
        ];
        for (result, cause) in refusals {
            let error = result.unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
        assert_eq!(folder.names().unwrap().contacts().count(), 2);
    }

    #[test]
    fn contacts_that_are_added_at_the_same_time_are_all_kept() {
        let (_root, folder) = folder();
        std::thread::scope(|scope| {
            for number in 2..18 {
                let folder = &folder;
                scope.spawn(move || {
                    folder.add_contact(&format!("c{number}"), &address(number)).unwrap()
                });
            }
        });
        assert_eq!(folder.names().unwrap().contacts().count(), 17);
    }

    #[test]
    fn a_file_of_a_later_version_is_left_alone() {
        let (_root, folder) = folder();
        std::fs::write(folder.file("contacts.json"), r#"{"version": 2, "people": []}"#).unwrap();
        let error = folder.add_contact("Eve", &address(2)).unwrap_err().to_string();
        assert!(error.contains("format version 2"), "{error}");
    }
}
