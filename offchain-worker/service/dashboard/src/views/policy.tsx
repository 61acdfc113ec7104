// What the peer signs without asking.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Field, Form, type Submit } from "../form.tsx";
import { usePoll } from "../hooks.ts";
import { Card, Choices, Loaded, Title } from "../parts.tsx";
import { call, onceSent, sentence } from "../peer.ts";
import type { Role } from "../types.ts";

type Changes = Record<string, string | null>;

interface Draft {
  set: Changes;
  /** The roles that it changes, as they would be. One can take its bounds from another. */
  roles: Role[];
}

function Meaning({ role }: { role: Role }): VNode {
  return (
    <>
      <p><bdi>{role.does.join(" ")}</bdi></p>
      {role.on && <p><strong>The most that you can lose:</strong> <bdi>{role.most_to_lose}</bdi>.</p>}
    </>
  );
}

function Editor({ role, all }: { role: Role; all: Role[] }): VNode {
  const [step, setStep] = useState<"shown" | "editing" | "saved" | Draft>("shown");
  const check = async (set: Changes): Promise<void> => {
    const { roles } = await call("setPolicy", { set, check: true });
    const isChanged = (after: Role): boolean => after.role === role.role || all.every((before) => JSON.stringify(before) !== JSON.stringify(after));
    setStep({ set, roles: roles.filter(isChanged) });
  };
  const submit: Submit = (fields) => check({ [role.role]: "", ...Object.fromEntries(role.settings.map(({ key }) => [key, fields.text(key) || null])) });

  if (typeof step === "object") {
    const save = async (): Promise<void> => {
      await onceSent(call("setPolicy", { set: step.set }));
      setStep("saved");
    };
    return (
      <Card title={`${role.title}: put this in force?`} isStep isUrgent>
        {step.roles.map((changed) => <Meaning key={changed.role} role={changed} />)}
        <Choices of={[{ label: "Put it in force", work: save, isPrimary: true }, { label: "Back", work: async () => setStep("shown") }]} />
      </Card>
    );
  }
  if (step === "editing") {
    return (
      <Card title={role.title} isStep>
        <p class="soft">An empty field has its default. Put commas between names; with none, it is anybody.</p>
        <Form actions={{ "Check it": submit, Back: async () => setStep("shown") }}>
          {role.settings.map(({ key, value, required, help }) => <Field key={key} name={key} label={required ? `${help} (required)` : help} value={value ?? ""} />)}
        </Form>
      </Card>
    );
  }
  return (
    <Card title={`${role.title}: ${role.on ? "on" : "off"}`} isStep={step === "saved"}>
      <Meaning role={role} />
      <Choices of={[{ label: role.on ? "Change…" : "Turn on…", work: async () => setStep("editing") }, role.on && { label: "Turn off…", work: () => check({ [role.role]: null }) }]} />
    </Card>
  );
}

export function Policy(): VNode {
  const policy = usePoll(() => call("policy"));
  return (
    <>
      <Title>Policy</Title>
      <p>What your peer does without asking you. A change takes effect at once.</p>
      <Loaded from={policy}>
        {({ roles, notice }) => (
          <>
            {notice && <p class="warning">{sentence(notice)}</p>}
            {roles.map((role) => <Editor key={role.role} role={role} all={roles} />)}
          </>
        )}
      </Loaded>
    </>
  );
}
