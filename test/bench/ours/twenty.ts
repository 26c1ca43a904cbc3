import { Arg, OnRequest, Plugin } from 'framex';

export default Object.fromEntries(
  Array.from({ length: 20 }, (_, index) => {
    @Plugin({ name: `plugin${index}`, version: '1' })
    class Numbered {
      @OnRequest(`/plugin${index}/{id}`)
      get(@Arg('id') id: number) {
        return id;
      }
    }
    return [index, Numbered];
  }),
);
