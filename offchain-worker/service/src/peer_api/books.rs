//! The methods that show where the owner stands, and how it got there.

use super::{Api, refused};
use crate::{
    books,
    clock::steady_ms,
    host::lock,
    node_api::Code,
    views::{Balance, BooksPage, BooksQuery, CsvPage, Span, Tokens, Trend, Wait},
};
use ballast_books::{COLUMNS, Position, write_csv};
use ballast_primitives::Currency;
use jsonrpsee::{
    core::{RpcResult, async_trait},
    proc_macros::rpc,
};
use std::time::Duration;

const MAX_WAITING: usize = 20;

/// A node that hangs must not keep the owner from its links.
const NODE_WAIT: Duration = Duration::from_secs(5);

#[rpc(client, server, namespace = "peer")]
pub trait BooksApi {
    #[method(name = "balance")]
    async fn balance(&self) -> RpcResult<Balance>;

    #[method(name = "books")]
    async fn books(&self, query: Option<BooksQuery>) -> RpcResult<BooksPage>;

    #[method(name = "booksCsv")]
    async fn books_csv(&self, query: Option<BooksQuery>) -> RpcResult<CsvPage>;

    #[method(name = "trend")]
    async fn trend(&self, currency: Currency, span: Option<Span>) -> RpcResult<Trend>;
}

impl Api {
    async fn tokens(&self) -> anyhow::Result<Tokens> {
        let chain = self.0.chain()?;
        let tokens = tokio::time::timeout(NODE_WAIT, chain.tokens(&self.0.key.account())).await;
        tokens.unwrap_or_else(|_| Err(anyhow::anyhow!("the node does not answer")))
    }
}

#[async_trait]
impl BooksApiServer for Api {
    async fn balance(&self) -> RpcResult<Balance> {
        let host = &self.0;
        let tokens = self.tokens().await;
        let trouble = host.trouble().or(tokens.as_ref().err().map(|error| format!("{error:#}")));
        let names = self.names()?;
        let posted = lock(&host.posted).clone();
        let (currencies, mut waiting) = host.read(|peer| {
            let now_ms = steady_ms();
            (Position::of(peer, now_ms), Wait::all(peer, now_ms, &names, &posted))
        });
        waiting
            .extend(lock(&host.sends).all().filter_map(|it| Wait::of_send(&names, &it.view(true))));
        waiting.sort_by_key(|wait| wait.kind);
        let more_waiting = waiting.len().saturating_sub(MAX_WAITING);
        waiting.truncate(MAX_WAITING);
        let account = host.key.account();
        Ok(Balance { account, tokens: tokens.ok(), currencies, waiting, more_waiting, trouble })
    }

    async fn books(&self, query: Option<BooksQuery>) -> RpcResult<BooksPage> {
        refused(books::page(&self.0, query.unwrap_or_default()).await)
    }

    async fn books_csv(&self, query: Option<BooksQuery>) -> RpcResult<CsvPage> {
        let BooksPage { rows, next, warning } = self.books(query).await?;
        let (me, names) = (self.0.key.account(), self.names()?);
        let lines = write_csv(&me, rows.iter().rev(), |account| names.for_reader(&me, account));
        let header = if next.is_none() { COLUMNS.join(",") + "\n" } else { String::new() };
        Ok(CsvPage { csv: header + &lines.map_err(Code::Internal.error())?, next, warning })
    }

    async fn trend(&self, currency: Currency, span: Option<Span>) -> RpcResult<Trend> {
        books::trend(&self.0, currency, span).await.map_err(Code::Internal.error())
    }
}
