//! Motions and owners in words.

use crate::output::short;
use ballast_primitives::AccountId;
use ballast_service::{
    Names,
    governance::{Code, Group, Motion, Owner, Standing, ValidatorKeys, ValidatorLine, quorum},
};

/// Always with the address: a name may be another's than the reader thinks.
fn who(account: &AccountId, names: &Names) -> String {
    match names.of(account) {
        name if name == account.to_string() => name,
        name => format!("{account} ({name})"),
    }
}

fn lines(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().map(|item| format!("\n  {item}")).collect()
}

fn group(group: &Group, names: &Names) -> String {
    let signers = lines(group.signers.iter().map(|signer| who(signer, names)));
    format!("any {} of these {} signers{signers}", group.threshold, group.signers.len())
}

pub(super) fn summary(motion: Option<&Motion>, names: &Names) -> String {
    match motion {
        Some(Motion::Upgrade { code_hash }) => format!("replace the runtime with {code_hash}"),
        Some(Motion::Validators { remove, add }) => {
            let added = |keys: &ValidatorKeys| ValidatorLine { keys: *keys, node: None };
            let changes = remove.iter().map(|old| format!("remove {}", who(old, names)));
            let changes = changes.chain(add.iter().map(|new| format!("add {}", added(new))));
            format!("change the validators{}", lines(changes))
        }
        Some(Motion::HandOver(to)) => format!("give the chain to {}", group(to, names)),
        Some(Motion::Bar { account }) => format!("bar {} from new contracts", who(account, names)),
        Some(Motion::Unbar { account }) => format!("lift the bar of {}", who(account, names)),
        _ => "a call that this program cannot show, or whose block the node lacks".into(),
    }
}

fn effect(motion: &Motion, code: Option<&Code>, standing: &Standing) -> Option<String> {
    Some(match motion {
        Motion::Upgrade { .. } => format!(
            "version {} becomes {}. A runtime can do anything with the chain and its tokens. Upgrade the nodes first.",
            standing.runtime_version, code?.version
        ),
        Motion::Validators { remove, add } => {
            let count = standing.validators_after(remove, add).ok()?.len();
            format!(
                "finality then needs {} of {count} validators to run. With fewer, no peer signs anything.",
                quorum(count)
            )
        }
        Motion::HandOver(to) => format!(
            "only they can change it again. If {} of them lose their keys, nobody can.",
            to.signers.len() + 1 - usize::from(to.threshold)
        ),
        _ => return None,
    })
}

pub(super) fn to_sign(
    motion: &Motion,
    code: Option<&Code>,
    standing: &Standing,
    names: &Names,
) -> String {
    let mut text = format!("Motion:   {}\n", summary(Some(motion), names));
    if let Some(effect) = effect(motion, code, standing) {
        text += &format!("Effect:   {effect}\n");
    }
    if let Some(proposal) = standing.proposal(motion.id()) {
        let signed: Vec<_> = proposal.signed.iter().map(|signer| names.of(signer)).collect();
        text += &format!("Signed:   {}\n", signed.join(", "));
    }
    text
}

pub(super) fn overview(standing: &Standing, names: &Names) -> String {
    let owner = match &standing.owner {
        Owner::Key(key) => format!("the sudo key {}", who(key, names)),
        Owner::Group(signers) => group(signers, names),
        Owner::Nobody => "nobody".into(),
    };
    let count = standing.validators.len();
    let validators = lines(standing.validators.iter().map(|keys| who(&keys.account(), names)));
    let mut text = format!(
        "Runtime:    version {}, {}\nOwner:      {owner}\nValidators: {count}, of which finality needs {}{validators}\n",
        standing.runtime_version,
        standing.code_hash,
        quorum(count),
    );
    if let Some(hash) = standing.authorized {
        text += &format!(
            "\nThe runtime {hash} is authorized. `ballast chain upgrade FILE` puts it in.\n"
        );
    }
    for proposal in &standing.proposals {
        let signed: Vec<_> = proposal.signed.iter().map(|signer| names.of(signer)).collect();
        let what = summary(proposal.what.as_ref(), names);
        text += &format!(
            "\nProposal {}, signed by {}:\n{what}\n",
            short(proposal.id),
            signed.join(", ")
        );
    }
    text
}
