// Names for accounts.

import type { VNode } from "preact";
import { Field, Form, type Submit } from "../form.tsx";
import { type Query, href, useMember } from "../hooks.ts";
import { Card, Choices, Copyable, List, Qr, Title } from "../parts.tsx";
import { call } from "../peer.ts";

const add: Submit = async (fields) => {
  const { name } = await call("addContact", fields.text("name"), fields.text("address"));
  fields.clear();
  return `${name} is a contact now.`;
};

export function Contacts({ query }: { query: Query }): VNode {
  const { contacts, balance } = useMember();
  return (
    <>
      <Title>Contacts</Title>
      <Card title="Add a contact">
        <Form actions={{ Add: add }}>
          <Field label="Name" name="name" />
          <Field label="Address" name="address" value={query.address} hint="Its owner finds it under Balance." />
        </Form>
      </Card>
      <Card title="Your contacts">
        <List of={contacts} empty="No contacts yet.">
          {({ name, account, from_config }) => (
            <li key={name}>
              <p><strong><bdi>{name}</bdi></strong><br /><code>{account}</code></p>
              <div class="buttons">
                <a class="button" href={href("links", { with: name })}>Propose a link</a>
                {from_config ? <span class="hint">Named in config.toml.</span> : <Choices of={[{ label: "Remove", work: () => call("removeContact", name) }]} />}
              </div>
            </li>
          )}
        </List>
      </Card>
      <Card title="Your address">
        <Qr what="address" text={balance.account} />
        <Copyable what="address" text={balance.account} />
      </Card>
    </>
  );
}
