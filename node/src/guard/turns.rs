//! Whose secrets go into the one call of a block, when more are due than it takes.

use ballast_primitives::BlockNumber;
use ballast_protocol::Unsettled;
use pallet_rebalancing::MAX_SECRETS;

/// Takes one secret of each member in turn, of each the one that expires first. From block to block
/// other members come first, so none can keep another's secrets out with its own.
pub fn batch(mut members: Vec<Vec<Unsettled>>, block: BlockNumber) -> Vec<Unsettled> {
    let most = MAX_SECRETS as usize;
    members.retain(|due| !due.is_empty());
    for due in &mut members {
        due.sort_by_key(|unsettled| unsettled.expiry);
    }
    if let Some(first) = (block as usize).wrapping_mul(most).checked_rem(members.len()) {
        members.rotate_left(first);
    }
    let members = &members;
    let turns = (0..most).flat_map(|turn| members.iter().filter_map(move |due| due.get(turn)));
    turns.take(most).copied().collect()
}

#[test]
fn members_with_many_secrets_keep_no_other_out() {
    use ballast_primitives::{Secret, Secrets};
    let unsettled = |number: u8, expiry| {
        let secrets = Secrets { payer: Secret([number; 32]), payee: Secret::default() };
        Unsettled { secrets, expiry }
    };
    let honest = unsettled(1, 400);
    let mut members = vec![vec![unsettled(0, 399); 256]; 127];
    members.push(vec![honest]);
    for block in 0..10 {
        let both = [batch(members.clone(), block), batch(members.clone(), block + 1)].concat();
        assert!(both.len() == 128 && both.contains(&honest), "in block {block}");
    }
    assert_eq!(batch(Vec::new(), 7), []);
}
