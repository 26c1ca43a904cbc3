/** `framex types` adds `{ input, payload }` here for each topic that a plugin declares. While it is empty, any event compiles. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- users' declarations merge into it
export interface PluginEvents {}

type Typed = [keyof PluginEvents] extends [never] ? false : true;

/** What a listener of a topic gets. */
export type EventPayload<Topic> = Topic extends keyof PluginEvents
  ? PluginEvents[Topic] extends { payload: infer Payload }
    ? Payload
    : never
  : unknown;

/** A topic that is typed as `string` is not checked. */
export type EmittedTopic<Topic> = Typed extends true
  ? string extends Topic
    ? Topic
    : Topic extends keyof PluginEvents
      ? Topic
      : keyof PluginEvents
  : string;

export interface EmitOptions {
  /** Each durable listener gets one job for this key and topic, however often the plugin emits it. Other listeners get every event. */
  key?: string;
}

export type EmittedPayload<Topic> = Typed extends true
  ? Topic extends keyof PluginEvents
    ? PluginEvents[Topic] extends { input: infer Input }
      ? undefined extends Input
        ? [payload?: Input]
        : [payload: Input]
      : never
    : [payload?: unknown]
  : [payload?: unknown];

export type HeardPayload<Topic, Otherwise> = Typed extends true
  ? Topic extends keyof PluginEvents
    ? EventPayload<Topic>
    : Otherwise
  : Otherwise;

/** A decorator for a method that can take what a topic gives. */
export type ListenerDecorator<Topic> = <
  Listener extends (payload: EventPayload<Topic>, ...rest: never[]) => unknown,
>(
  target: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<Listener>,
) => void;
