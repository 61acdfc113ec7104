//! The methods for invoices and payments.

use super::{Api, refused};
use crate::{
    node_api::{Code, MAX_PAGE},
    views::{Payment, PaymentStatus},
};
use ballast_primitives::{Amount, Currency, Digest};
use ballast_protocol::{Bill, Command, Document, Failure, Order, Receipt, Reply};
use jsonrpsee::{
    PendingSubscriptionSink, SubscriptionMessage,
    core::{RpcResult, SubscriptionResult, async_trait},
    proc_macros::rpc,
};
use serde::{Deserialize, Serialize};
use sp_core::Bytes;
use std::cmp::Reverse;

const DEFAULT_EXPIRES_MS: u64 = 3_600_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewInvoice {
    pub amount: Amount,
    pub currency: Currency,
    #[serde(default)]
    pub memo: String,
    /// From now. An hour, if it is absent.
    pub expires_in_ms: Option<u64>,
}

#[rpc(client, server, namespace = "peer")]
pub trait PaymentApi {
    #[method(name = "invoice")]
    async fn invoice(&self, invoice: NewInvoice) -> RpcResult<Payment>;

    /// Answers at once, with the payment as it has begun, or with an earlier one of that invoice.
    #[method(name = "pay")]
    async fn pay(&self, invoice: String, order: Option<Order>) -> RpcResult<Payment>;

    #[method(name = "approvePayment")]
    async fn approve_payment(&self, payment: Digest, quote: Digest) -> RpcResult<Payment>;

    #[method(name = "cancelPayment")]
    async fn cancel_payment(&self, payment: Digest) -> RpcResult<Payment>;

    #[method(name = "payment")]
    fn payment(&self, payment: Digest) -> RpcResult<Payment>;

    #[method(name = "payments", blocking)]
    fn payments(&self, limit: Option<u32>, before: Option<Bytes>) -> RpcResult<Vec<Payment>>;

    #[subscription(name = "subscribePayment" => "paymentUpdate", unsubscribe = "unsubscribePayment", item = Payment)]
    async fn follow_payment(&self, payment: Digest) -> SubscriptionResult;

    #[method(name = "receipt")]
    fn receipt(&self, payment: Digest) -> RpcResult<Document<Receipt>>;
}

impl Api {
    /// Carries out a command, and shows the payment that it has made or else `named`.
    async fn on_payment(&self, command: Command, named: Option<Digest>) -> RpcResult<Payment> {
        let reply = self.patiently(|peer, now_ms| peer.command(now_ms, command.clone())).await?;
        let id = match reply {
            Reply::Payment { payment } => Some(payment),
            _ => named,
        };
        self.payment(id.ok_or("the peer named no payment").map_err(Code::Internal.error())?)
    }
}

#[async_trait]
impl PaymentApiServer for Api {
    async fn invoice(&self, invoice: NewInvoice) -> RpcResult<Payment> {
        let NewInvoice { amount, currency, memo, expires_in_ms } = invoice;
        let lifetime_ms = expires_in_ms.unwrap_or(DEFAULT_EXPIRES_MS);
        let bill = Bill { amount, currency: self.currency(currency)?, memo, lifetime_ms };
        self.on_payment(Command::Invoice(Box::new(bill)), None).await
    }

    async fn pay(&self, invoice: String, order: Option<Order>) -> RpcResult<Payment> {
        self.on_payment(Command::Pay { invoice, order: order.unwrap_or_default() }, None).await
    }

    async fn approve_payment(&self, payment: Digest, quote: Digest) -> RpcResult<Payment> {
        self.on_payment(Command::ApprovePayment { payment, quote }, Some(payment)).await
    }

    async fn cancel_payment(&self, payment: Digest) -> RpcResult<Payment> {
        self.on_payment(Command::CancelPayment { payment }, Some(payment)).await
    }

    fn payment(&self, id: Digest) -> RpcResult<Payment> {
        let me = self.0.key.account();
        // The peer stores a payment that ends before it lets go of it, so one of the two has it.
        let live = self.0.read(|peer| peer.payment(id).cloned());
        let live = live.map(|payment| Payment::of(&me, &payment, true));
        if let Some(live) = live.as_ref().filter(|live| live.status != PaymentStatus::Failed) {
            return Ok(live.clone());
        }
        let ended = self.0.database.ended_payment(id).map_err(Code::Internal.error())?;
        let ended = ended.map(|payment| Payment::of(&me, &payment, false));
        // An invoice that has expired, or is not open, may have been paid before.
        let failure = live.as_ref().and_then(|live| live.failure);
        let is_gone = matches!(failure, Some(Failure::Expired | Failure::NotOpen));
        let payment = match ended.as_ref().map(|ended| ended.status) {
            Some(PaymentStatus::Paid) => ended,
            Some(PaymentStatus::Unknown) if is_gone => ended,
            _ => live.or(ended),
        };
        refused(payment.ok_or("no such payment"))
    }

    fn payments(&self, limit: Option<u32>, before: Option<Bytes>) -> RpcResult<Vec<Payment>> {
        let me = self.0.key.account();
        let limit = limit.unwrap_or(100).min(MAX_PAGE) as usize;
        let before = before.as_deref();
        let live: Vec<_> = self.0.read(|peer| peer.payments().cloned().collect());
        let mut all: Vec<_> = live.iter().map(|payment| Payment::of(&me, payment, true)).collect();
        let ended = self.0.database.ended_payments(before, limit + live.len());
        for payment in ended.map_err(Code::Internal.error())? {
            let payment = Payment::of(&me, &payment, false);
            if all[..live.len()].iter().all(|live| live.id != payment.id) {
                all.push(payment);
            }
        }
        all.retain(|payment| before.is_none_or(|before| payment.cursor[..] < *before));
        all.sort_by_cached_key(|payment| Reverse(payment.cursor.0.clone()));
        all.truncate(limit);
        Ok(all)
    }

    async fn follow_payment(
        &self,
        pending: PendingSubscriptionSink,
        id: Digest,
    ) -> SubscriptionResult {
        let mut changes = self.0.follow(id);
        let mut view = match self.payment(id) {
            Ok(view) => view,
            Err(unknown) => {
                pending.reject(unknown).await;
                return Ok(());
            }
        };
        let sink = pending.accept().await?;
        loop {
            sink.send(SubscriptionMessage::from_json(&view)?).await?;
            if view.ended {
                return Ok(());
            }
            let shown = view;
            view = loop {
                tokio::select! {
                    changed = changes.changed() => changed?,
                    () = sink.closed() => return Ok(()),
                }
                let view = self.payment(id)?;
                if view != shown {
                    break view;
                }
            };
        }
    }

    fn receipt(&self, id: Digest) -> RpcResult<Document<Receipt>> {
        let Payment { invoice, receipt, .. } = self.payment(id)?;
        let secret = refused(receipt.ok_or("it is not paid, so it has no receipt"))?;
        Ok(Document::new(self.0.genesis(), Receipt { invoice, secret }))
    }
}
