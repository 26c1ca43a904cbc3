import { IsInt, IsString } from 'class-validator';
import { ApiType, Arg, FRAMEX_VERSION, OnRequest, Plugin } from '#core';

export class EchoModel {
  @IsInt() id!: number;
  @IsString() name: string = 'echo';
}

/** Answers as Python FrameX's `echo` does, to the letter, so that its clients and checks carry over. */
@Plugin({
  name: 'echo',
  version: FRAMEX_VERSION,
  description: 'Repeats what it is told',
  author: 'FrameX',
  readme: false,
})
export class EchoPlugin {
  @OnRequest('/echo', { summary: 'Returns the message', returns: String })
  echo(@Arg('message') message: string): string {
    return message;
  }

  @OnRequest('/echo_model', {
    methods: ['POST'],
    summary: 'Returns the message and the body',
    returns: String,
  })
  echoModel(@Arg('message') message: string, @Arg('model') { id, name }: EchoModel): string {
    return `${message},{'id': ${id}, 'name': '${name}'}`;
  }

  @OnRequest('/echo_stream', {
    stream: true,
    summary: 'Streams the message, a character at a time',
  })
  *echoStream(@Arg('message') message: string): Generator<string> {
    yield* `This message is being echoed., ${message}`;
  }

  @OnRequest({ callType: ApiType.FUNC, returns: String })
  confess(@Arg('message') message: string): string {
    return `echo received: ${message}`;
  }
}
