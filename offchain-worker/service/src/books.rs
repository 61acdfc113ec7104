//! Keeps the [books](ballast_books) up with the history and the chain, and reads them.
//!
//! Booking is no part of the peer's own writes, so a payment never waits for it. Whoever reads the books
//! first brings them up to date, and a task keeps that work small.

use crate::{
    clock::steady_ms,
    database::{BookState, Database, RowKey},
    host::{Host, lock},
    node_api::MAX_PAGE,
    views::{BooksPage, BooksQuery, Point, Span, Trend},
};
use anyhow::{Context, Result};
use ballast_books::{Bookkeeper, Outstanding, Purpose, Totals};
use ballast_primitives::{Currency, LockHash};
use ballast_protocol::Change;
use codec::{Decode, DecodeAll, Encode};
use sp_core::Bytes;
use std::{collections::BTreeMap, convert::Infallible, sync::Arc, time::Duration};

/// The lines of the history in one write.
const BATCH: usize = 1024;

/// The task books nothing while fewer lines wait, so that an idle peer writes nothing.
const BACKLOG: usize = 256;
const TICK: Duration = Duration::from_secs(2);

/// The pages of a node's record that one call reads, with a thousand moves each.
const MAX_TOKEN_PAGES: usize = 256;

/// More than any span has periods.
const MAX_POINTS: usize = 2048;

/// Where the next page of rows begins.
#[derive(Encode, Decode)]
struct Cursor {
    /// The count of rows when the first page was read. Later ones would spoil its sums.
    made: u64,
    before: RowKey,
}

/// What the peer was at one moment.
struct Moment {
    time_ms: u64,
    last_line: Vec<u8>,
    outstanding: Vec<Outstanding>,
    /// Its payments that had not ended.
    payments: BTreeMap<LockHash, Purpose>,
}

impl Moment {
    fn now(host: &Host) -> Result<Self> {
        host.read(|peer| {
            let now_ms = steady_ms();
            let last_line = host.database.history(None, 1)?.pop().map(|(cursor, _)| cursor);
            let payments = peer
                .payments()
                .filter_map(|it| Some((it.lock?.0, Purpose::of(peer.account(), it))));
            Ok(Self {
                time_ms: peer.time_ms(now_ms),
                last_line: last_line.unwrap_or_default(),
                outstanding: Outstanding::of(peer, now_ms),
                payments: payments.collect(),
            })
        })
    }
}

fn state(host: &Host) -> Result<BookState> {
    Ok(host.database.book_state()?.unwrap_or_else(|| BookState {
        keeper: Bookkeeper::new(host.key.account()),
        last_line: Vec::new(),
        rows: 0,
        totals: BTreeMap::new(),
    }))
}

/// Books the history up to the present, and returns that.
fn catch_up(host: &Host) -> Result<(BookState, Moment)> {
    let _booking = lock(&host.booking);
    let (database, me) = (&host.database, host.key.account());
    let moment = Moment::now(host)?;
    // Until a peer has seen the chain it goes by the machine's date, as release 1 did for its lines.
    let chain_time_ms = host.checkpoint().map(|_| moment.time_ms);
    let mut state = state(host)?;
    while state.last_line < moment.last_line {
        let mut lines = database.history_after(&state.last_line, BATCH)?;
        lines.retain(|(cursor, _)| *cursor <= moment.last_line);
        state.last_line = lines.last().context("the history has lost a line")?.0.clone();
        let mut rows = Vec::new();
        for (_, mut entry) in lines {
            entry.time_ms = entry.time_ms.min(chain_time_ms.unwrap_or(u64::MAX));
            let purpose = match entry.change {
                Change::Paid(locked) | Change::Received(locked) => {
                    match moment.payments.get(&locked.lock) {
                        Some(live) => Some(live.clone()),
                        None => database
                            .ended_payment_with(locked.lock)?
                            .map(|it| Purpose::of(&me, &it)),
                    }
                }
                _ => None,
            };
            rows.extend(state.keeper.enter(&entry, |_| purpose));
        }
        database.add_rows(&mut state, &rows)?;
    }
    let rows = chain_time_ms.map(|time_ms| state.keeper.close_months(time_ms)).unwrap_or_default();
    if !rows.is_empty() {
        database.add_rows(&mut state, &rows)?;
    }
    Ok((state, moment))
}

/// Runs work that waits for the disk, or for whoever else is booking.
async fn aside<T: Send + 'static>(
    host: &Arc<Host>,
    work: impl FnOnce(&Host) -> Result<T> + Send + 'static,
) -> Result<T> {
    let host = host.clone();
    tokio::task::spawn_blocking(move || work(&host)).await?
}

pub(crate) async fn keep_up(host: &Arc<Host>) -> Infallible {
    let mut seen = Vec::new();
    loop {
        tokio::time::sleep(TICK).await;
        let from = seen.clone();
        let booked = aside(host, move |host| {
            if host.database.history_after(&from, BACKLOG)?.len() < BACKLOG {
                return Ok(from);
            }
            Ok(catch_up(host)?.0.last_line)
        });
        match booked.await {
            Ok(last_line) => seen = last_line,
            Err(error) => tracing::warn!(error = format!("{error:#}"), "cannot keep the books"),
        }
    }
}

async fn catch_up_tokens(host: &Arc<Host>) -> Result<()> {
    // A node that is not known to run the peer's chain has no say in its books.
    let chain = match host.trouble() {
        Some(trouble) => anyhow::bail!(trouble),
        None => host.chain()?,
    };
    for _ in 0..MAX_TOKEN_PAGES {
        let after = aside(host, |host| Ok(state(host)?.keeper.token_block())).await?;
        let page = chain.token_page(&host.key.account(), after).await?;
        let has_more = page.more;
        let booked = aside(host, move |host| {
            let _booking = lock(&host.booking);
            let mut state = state(host)?;
            let rows = state.keeper.enter_tokens(&page);
            if rows.is_empty() && !page.more {
                return Ok(());
            }
            host.database.add_rows(&mut state, &rows)
        });
        booked.await?;
        if !has_more {
            return Ok(());
        }
    }
    anyhow::bail!("there are more than one call reads; ask again")
}

/// Returns what the owner must be told if the tokens are not up to date.
async fn warning_on_tokens(host: &Arc<Host>) -> Option<String> {
    let error = catch_up_tokens(host).await.err()?;
    Some(format!("the newest rows of tokens may be missing: {error:#}"))
}

pub(crate) async fn page(host: &Arc<Host>, query: BooksQuery) -> Result<BooksPage> {
    let warning = if query.before.is_none() { warning_on_tokens(host).await } else { None };
    aside(host, move |host| Ok(BooksPage { warning, ..read_page(host, &query)? })).await
}

fn read_page(host: &Host, query: &BooksQuery) -> Result<BooksPage> {
    let times = query.from_ms.unwrap_or(0)..query.to_ms.unwrap_or(u64::MAX);
    let mut rows = Vec::new();
    let Cursor { made, before } = match &query.before {
        Some(cursor) => {
            Cursor::decode_all(&mut &cursor[..]).context("that is no cursor of the books")?
        }
        None => {
            let (state, moment) = catch_up(host)?;
            if times.contains(&moment.time_ms) {
                rows = state.keeper.unbooked(moment.time_ms, &moment.outstanding);
                rows.reverse();
            }
            Cursor { made: state.rows, before: (times.end, 0) }
        }
    };
    let limit = query.limit.unwrap_or(100).clamp(1, MAX_PAGE) as usize;
    let stored = host.database.rows((times.start, 0)..before, made, limit)?;
    let last = stored.last().filter(|_| stored.len() == limit);
    let next = last.map(|(before, _)| Bytes(Cursor { made, before: *before }.encode()));
    rows.extend(stored.into_iter().map(|(_, row)| row));
    Ok(BooksPage { rows, next, warning: None })
}

/// With no `span`, the shortest that has all of the currency's rows, or else a year.
pub(crate) async fn trend(
    host: &Arc<Host>,
    currency: Currency,
    span: Option<Span>,
) -> Result<Trend> {
    if currency == Currency::BAL {
        warning_on_tokens(host).await;
    }
    aside(host, move |host| read_trend(host, currency, span)).await
}

fn read_trend(host: &Host, currency: Currency, span: Option<Span>) -> Result<Trend> {
    let (_, Moment { time_ms, .. }) = catch_up(host)?;
    // So that the sums are those of the totals.
    let _booking = lock(&host.booking);
    let first = host.database.sums(currency, Database::MINUTE_MS, 0, 1)?;
    let age_ms = first.first().map_or(0, |(start_ms, _)| time_ms.saturating_sub(*start_ms));
    let fits = |span: &Span| age_ms < span.days() * Database::DAY_MS;
    let span = span.or([Span::Day, Span::Month].into_iter().find(fits)).unwrap_or(Span::Year);
    let length_ms = if span == Span::Day { Database::MINUTE_MS } else { Database::DAY_MS };
    let from_ms = time_ms.saturating_sub(span.days() * Database::DAY_MS);

    let mut totals: Totals = state(host)?.totals.get(&currency).copied().unwrap_or_default();
    let mut points = vec![Point { time_ms, totals }];
    let periods = host.database.sums(currency, length_ms, from_ms, MAX_POINTS)?;
    for (start_ms, changes) in periods.into_iter().rev() {
        points.push(Point { time_ms: start_ms.min(time_ms), totals });
        for (book, amount) in changes.by_book() {
            totals.add(book, -amount);
        }
    }
    let begin_ms = time_ms.saturating_sub(age_ms).saturating_sub(length_ms);
    points.push(Point { time_ms: from_ms.max(begin_ms - begin_ms % length_ms), totals });
    points.reverse();
    Ok(Trend { currency, span, points })
}
