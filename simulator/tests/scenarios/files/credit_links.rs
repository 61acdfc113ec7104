//! SpeedyMurmurs' format.

use super::*;

#[test]
fn credit_links_give_one_link_for_each_direction() {
    let rows = "a b -5 -2.0000000000005 1.1E41\nb c -0.0 1.24E-81 0.0";
    for text in
        [rows.into(), format!("# Graph Property Class\nsome.Class\n# Key\nCREDIT_LINKS\n{rows}")]
    {
        assert_eq!(links(&text), "a,b,1000000000000000000,0,,USD b,a,5,2,,USD c,b,0,0,,USD ");
        let (network, notes) = read(text).unwrap();
        assert_eq!((network.links().count(), notes.capped, notes.rounded), (2, 1, 2));
    }
}

#[test]
fn a_title_a_fence_and_a_note_round_the_rows_are_skipped() {
    let (network, notes) = read("Ripple in 2013\n```\na b 0 1 5\n```\nFrom the crawl").unwrap();
    assert_eq!((links_of(&network).as_str(), notes.skipped), ("a,b,5,1,,USD ", 4));
}

#[test]
fn another_table_of_five_columns_is_not_taken_for_one() {
    assert_says(read("Ann Bank 100 20 5").unwrap_err(), &["line 1: lower", "--columns"]);
}

#[test]
fn a_bad_row_is_not_taken_for_a_line_of_the_header() {
    assert_eq!(read("# links\n1 2 -10 5 1,000\n3 4 0 1 2").unwrap_err().line, Some(2));
}
