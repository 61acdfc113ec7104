// The offers of others, and the member's own that stand.

import type { VNode } from "preact";
import { about, moment, money, terms } from "../format.ts";
import { useMember, usePoll } from "../hooks.ts";
import { Card, Choices, List, Loaded, Title } from "../parts.tsx";
import { call } from "../peer.ts";
import type { Offer, StandingOffer } from "../types.ts";

function Theirs({ offer }: { offer: Offer }): VNode {
  const { request_id: request, requestor, amount, currency, rate, fits, taken } = offer;
  const answer = (take: boolean) => () => call("command", { command: "answer_offer", request, take });
  const saving = fits ? `Moving ${terms(fits.terms)} saves you ${about(fits.yearly_saving)} a year.` : "No link of yours fits at a lower rate.";
  return (
    <li>
      <p><bdi>{useMember().name(requestor)}</bdi> takes over links of {money(amount, currency)} at {rate}%, until {moment(offer.deadline_ms)}.</p>
      <p class="soft">{taken === null ? saving : `You have ${taken ? "taken" : "left"} it.`}</p>
      {taken === null && fits && <Choices of={[{ label: "Take it", work: answer(true), isPrimary: true }, { label: "Leave it", work: answer(false) }]} />}
    </li>
  );
}

function Own({ offer: { offer, ask, filled, status, until_ms } }: { offer: StandingOffer }): VNode {
  const stands = status === "standing";
  return (
    <li>
      <p>At {ask.transfer?.rate}%, with {about(filled)} of {money(ask.transfer?.amount ?? "0", ask.currency)} filled: {stands ? `until ${moment(until_ms)}` : status}.</p>
      {stands && <Choices of={[{ label: "Withdraw it", work: () => call("command", { command: "withdraw", offer }) }]} />}
    </li>
  );
}

export function Offers(): VNode {
  const offers = usePoll(() => Promise.all([call("offers"), call("standing")]));
  return (
    <>
      <Title>Offers</Title>
      <Loaded from={offers}>
        {([open, own]) => (
          <>
            <Card title="To lend to you for less">
              <List of={open.offers.slice(0, 50)} empty="No offer is open.">{(offer) => <Theirs key={offer.request_id} offer={offer} />}</List>
            </Card>
            {own.length > 0 && <Card title="Your own"><ul class="list">{own.map((offer) => <Own key={offer.offer} offer={offer} />)}</ul></Card>}
          </>
        )}
      </Loaded>
    </>
  );
}
