// What the peer has told its owner, and how it does that.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Field, Form, type Submit } from "../form.tsx";
import { moment } from "../format.ts";
import { usePoll } from "../hooks.ts";
import { Card, Choices, Facts, List, Loaded, Title } from "../parts.tsx";
import { call, isRemembered, remember, sentence } from "../peer.ts";

const save: Submit = async (fields) => {
  await call("setWebHook", fields.text("url") || null);
  return fields.text("url") ? "It is saved." : "The web hook is off.";
};

const test: Submit = async () => {
  await call("testHooks");
  return "It got through.";
};

function Device(): VNode {
  const [isKept, setKept] = useState(isRemembered);
  const toggle = async (): Promise<void> => {
    remember(!isKept);
    setKept(!isKept);
  };
  return (
    <Card title="This device">
      <p>{isKept ? "This browser keeps the peer's token." : "This tab has the peer's token, and forgets it when you close it."} Whoever has the token can spend all that you have.</p>
      <Choices of={[{ label: isKept ? "Forget it with the tab" : "Keep it in this browser", work: toggle }]} />
    </Card>
  );
}

export function Notices(): VNode {
  const polled = usePoll(() => call("notices", 50));
  return (
    <>
      <Title>Notices</Title>
      <Loaded from={polled}>
        {({ notices, hooks, hook_failure }) => (
          <>
            <Card title="Since your peer started">
              <List of={notices} empty="No notices.">
                {({ number, time_ms, text }) => <li key={number}><p><bdi>{text}</bdi><br /><span class="hint">{moment(time_ms)}</span></p></li>}
              </List>
            </Card>
            <Card title="While this page is closed">
              {hook_failure && <p class="warning">{sentence(hook_failure)}</p>}
              <Form actions={{ Save: save, "Send a test": test }}>
                <Field label="Web hook" name="url" value={hooks.web_hook ?? ""} hint="It gets each notice as JSON, with names and amounts." />
              </Form>
              <Facts of={[["Command", hooks.command ? <code>{hooks.command}</code> : "None. Only “ballast notices set” on the peer's machine sets one."]]} />
            </Card>
          </>
        )}
      </Loaded>
      <Device />
    </>
  );
}
