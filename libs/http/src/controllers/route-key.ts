/** On a controller's method: the key under which FrameX's router keeps Nest's handler for it. */
export const ROUTE_KEY = 'framex:route';
