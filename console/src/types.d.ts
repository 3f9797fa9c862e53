// What the API answers, as far as the console reads it. /api/v1/openapi.json has the whole description.

export type Fields = Record<string, unknown>;

export interface Status {
  version: string;
  now: number;
  prefix: string;
  ready: boolean;
  link: string;
  rates: number[];
  sources: { name: string; devices: number; messages: number; rejected: number }[];
  firing: number;
  outbox: number;
  dead_letters: number;
}

export interface Rejection {
  time: number;
  source: string;
  topic: string;
  reason: string;
  detail: string;
  payload: string;
}

export interface Runs {
  engine: "jit" | "interpreter" | "timer";
  interpreted_parts: number;
}

export interface Rule extends Runs {
  name: string;
  source: string;
  dialect: string | null;
  when: string | null;
  silent: number | null;
  for: number;
  clear: string | null;
  repeat: number | null;
  emit: string;
  values: Record<string, string>;
  matches: number;
  errors: number;
  firing: number;
}

export interface Listed {
  id: string;
  source: string;
  seen: number;
  firing: string[];
}

export interface Devices {
  devices: Listed[];
  total: number;
  next: string | null;
}

export interface Device extends Listed {
  values: { name: string; value: unknown; time: number }[];
  metadata: Fields;
  overlay: Fields | null;
  rules: { name: string; firing: boolean; pending: number | null }[];
}

export interface Place {
  start: number;
  end: number;
}

export interface Shown {
  shown: string;
  failed: boolean;
}

export interface Explanation {
  text: string;
  result: Shown;
  parts: (Place & Shown)[];
}

export interface Why {
  reason: string;
  time: number | null;
  when: Explanation | null;
  clear: Explanation | null;
}

export interface Problem extends Place {
  severity: "error" | "warning";
  message: string;
  help: string | null;
}

export interface Interval {
  calculator: string;
  active: boolean;
  route: string | null;
  interval: Fields & { begin: number; end: number };
}

export interface Panel {
  device: string | null;
  text: string[];
  codes: number[][];
}

export interface Board {
  name: string;
  each: string | null;
  frames: Panel[];
}

export interface Message {
  source: string;
  device: string;
  time: number;
  data: Fields;
}

export interface Tried {
  problems: Problem[];
  runs: Runs | null;
  results: { message: Message; explanation: Explanation }[];
}

export interface BuiltIn {
  dialect: string;
  name: string;
  signature: string;
  summary: string;
}

export interface Content {
  topic: string;
  payload: string;
}

export interface Outbox {
  queues: {
    name: string;
    depth: number;
    last_error: string | null;
    next_attempt: number | null;
    waiting: (Content & { queued: number })[];
  }[];
  dead_letters: (Content & { id: number; queue: string; failed: number; reason: string; retrying: boolean })[];
  total: number;
  next: number | null;
}

export interface Published {
  topic: string;
  payload: unknown;
}

/** What a page is opened with. `signal` aborts when it is left. */
export interface Visit {
  root: HTMLElement;
  params: URLSearchParams;
  signal: AbortSignal;
}
